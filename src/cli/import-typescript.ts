// jiti runs TypeScript, but its decorated fields throw when their class is instantiated. So a file
// with decorators first goes through the project's own compiler, with the project's settings.
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { createJiti, type TransformOptions } from 'jiti';
import type TypeScript from 'typescript';

export const COMPILE =
  'If the app runs once it is compiled, build it and give --app the compiled file, such as dist/main.js.';

const DECORATOR = /(^|[{;])\s*@\w/m;
/** What jiti leaves in place of a decorated field's value. */
const BROKEN_FIELD = '= _initializerWarningHelper(';

function compilerOf(file: string): typeof TypeScript | undefined {
  try {
    const ts = createRequire(file)('typescript') as typeof TypeScript;
    return typeof ts.transpileModule === 'function' ? ts : undefined;
  } catch {
    return undefined;
  }
}

function settingsOf(ts: typeof TypeScript, file: string): TypeScript.CompilerOptions | undefined {
  const path = ts.findConfigFile(dirname(file), (name) => ts.sys.fileExists(name));
  if (path === undefined) return undefined;
  // Only the options are wanted, not a list of the project's files.
  const host = { ...ts.sys, readDirectory: () => [], onUnRecoverableConfigFileDiagnostic() {} };
  return ts.getParsedCommandLineOfConfigFile(path, {}, host)?.options;
}

/** Undefined if the project has no compiler, or does not use the decorators that Nest does. */
function compile(source: string, fileName: string): string | undefined {
  const ts = compilerOf(fileName);
  const settings = ts && settingsOf(ts, fileName);
  if (!ts || !settings?.experimentalDecorators) return undefined;
  const compilerOptions = { ...settings, module: ts.ModuleKind.Preserve, sourceMap: false };
  return ts.transpileModule(source, { fileName, compilerOptions }).outputText;
}

export function importTypeScript(file: string): Promise<unknown> {
  const plain = createJiti(file, { fsCache: false });
  function transform(options: TransformOptions) {
    const { source, filename = file, ts } = options;
    const compiled = ts && DECORATOR.test(source) ? compile(source, filename) : undefined;
    const code = plain.transform({ ...options, source: compiled ?? source });
    if (code.includes(BROKEN_FIELD)) {
      console.error(
        `${filename} has decorated fields. They need the "typescript" package, and ` +
          `"experimentalDecorators" in tsconfig.json. ${COMPILE}`,
      );
    }
    return { code };
  }
  // @fastify/autoload imports the app's files itself, so it must do that through jiti too.
  process.env.FASTIFY_AUTOLOAD_TYPESCRIPT ??= '1';
  const transformModules = ['@fastify/autoload'];
  return createJiti(file, {
    fsCache: false,
    tsconfigPaths: true,
    transform,
    transformModules,
  }).import(file);
}
