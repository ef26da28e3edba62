// Does what a page of the manual tells its reader to do, beside a clone of this checkout.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { writeFiles } from '../cli/project.js';
import { run } from '../support/process.js';
import { INSTALL_MS } from './installed.js';

const QUICK_NPM = {
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
};

/** A here-document is part of the line that opens it. */
const LINE_END = /<<(\w+)\n[^]*?\n\1\n|\n/g;

export async function shell(cwd, script, env) {
  const options = { cwd, env: { ...QUICK_NPM, ...env }, timeout: INSTALL_MS };
  const { code, stdout, output } = await run('sh', ['-ec', script], options);
  expect(code, output).toBe(0);
  return stdout;
}

/** In a process group of its own, because neither a shell nor npm passes a signal on. */
export async function startCommand(script, ready, cwd, env) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('PREFETCH_'));
  const options = { cwd, env: { ...Object.fromEntries(inherited), ...env }, detached: true };
  const child = spawn('sh', ['-ec', `exec 2>&1\n${script}`], options);
  let running = true;
  const closed = once(child, 'close').then(() => (running = false));
  const stop = () => (running && process.kill(-child.pid, 'SIGKILL'), closed);
  const command = { output: '', stop };
  onTestFinished(stop);
  await new Promise((resolve, reject) => {
    child.stdout.on('data', (text) => (command.output += text).includes(ready) && resolve());
    closed.then(() => reject(new Error(`${script} ended:\n${command.output}`)));
  });
  return command;
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Alone in a temporary folder. It borrows the dependencies and the build of this checkout. */
function makeClone() {
  const parent = fs.mkdtempSync(join(tmpdir(), 'forefetch-manual-'));
  onTestFinished(() => fs.rmSync(parent, { recursive: true, force: true }));
  const clone = join(parent, 'clone');
  const own = fs.readdirSync(root).filter((name) => !/^(\.git|\.cache|node_modules)$/.test(name));
  for (const name of [...own, '.cache/build.json']) {
    fs.cpSync(join(root, name), join(clone, name), { recursive: true, preserveTimestamps: true });
  }
  fs.symlinkSync(join(root, 'node_modules'), join(clone, 'node_modules'), 'junction');
  return clone;
}

/** Every fenced block, also an indented one and one without a language. */
function blocksOf(text) {
  const fenced = text.matchAll(/^[ >]*(`{3,}|~{3,})(.*)\n([^]*?)^[ >]*\1/gm);
  return Array.from(fenced, ([, , language, code]) => ({ language, code }));
}

/**
 * The reader of one page, who starts in the clone and has `env` in every terminal. The page's port
 * 3000 becomes a free one.
 */
export async function openPage(path, env) {
  const text = fs.readFileSync(join(root, path), 'utf8').replaceAll('\r\n', '\n');
  const port = await freePort();
  const clone = makeClone();
  const blocks = blocksOf(text.replaceAll('3000', port));
  const reader = { blocks, port, folder: clone, server: undefined, follow, curl, start, write };

  /** Resolves with what a curl block saw, or with what another command printed. */
  async function follow({ language, code }) {
    if (write(code)) return undefined;
    if (language === 'diff') return edit('app.js', code);
    if (language === 'text') return expect.poll(() => reader.server.output).toContain(code);
    if (language !== 'sh') throw new Error(`${path} has a block that no test runs:\n${code}`);
    if (/^node \S+\n$/.test(code)) return start(code);
    return /^curl /m.test(code) ? curl(code) : type(code);
  }

  /** Saves a block whose first line names a file, and says whether it was one. */
  function write(code) {
    const [, name, continued] = /^(?:\/\/|#) (\S+\.\w+)(, continued)?\n/.exec(code) ?? [];
    if (continued) fs.appendFileSync(join(reader.folder, name), code);
    else if (name) writeFiles(reader.folder, { [name]: code });
    return name !== undefined;
  }

  function edit(name, diff) {
    const without = (sign) =>
      diff
        .split('\n')
        .filter((line) => !line.startsWith(sign))
        .map((line) => line.slice(1))
        .join('\n');
    const parts = fs.readFileSync(join(reader.folder, name), 'utf8').split(without('+'));
    expect(parts, `${name} must have exactly one place for:\n${diff}`).toHaveLength(2);
    writeFiles(reader.folder, { [name]: parts.join(without('-')) });
  }

  async function start(command, more) {
    await reader.server?.stop();
    reader.server = await startCommand(command, 'Listening', reader.folder, { ...env, ...more });
  }

  /** `sh -e` goes on after a failure within `a && b`, so each line is checked. A `cd` lasts. */
  async function type(script) {
    const cwd = script.startsWith('# In the clone') ? clone : reader.folder;
    const checked = script.replace(LINE_END, '$&[ $? = 0 ]\n');
    const lines = (await shell(cwd, `${checked}pwd`, env)).trimEnd().split('\n');
    reader.folder = lines.pop();
    return lines.join('\n');
  }

  /** The comment on a curl line is the status of its response, or a header. */
  async function curl(script) {
    const expected = Array.from(script.matchAll(/^curl .* # (.+)$/gm), ([, comment]) => comment);
    const responses = (await shell(reader.folder, script)).split('HTTP/1.1 ').slice(1);
    const seen = responses.map((response, at) =>
      /^\d+$/.test(expected[at])
        ? response.slice(0, 3)
        : `Cache-Status: ${/^cache-status: (.*)/im.exec(response)?.[1]}`,
    );
    expect(seen).toEqual(expected);
    expect(seen).toHaveLength(script.match(/^curl /gm).length);
    return seen;
  }

  return reader;
}
