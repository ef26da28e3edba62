import { frameworkAt, reword } from '../adapters/wording.js';
import { messageOf } from '../events/log.js';

const writeOut = process.stdout.write.bind(process.stdout);
let json = false;

/** With `--json`, stdout holds one JSON document; whatever the user's app prints goes to stderr. */
export function chooseFormat(options: { json?: boolean }): void {
  json = options.json === true;
  if (json) process.stdout.write = process.stderr.write.bind(process.stderr);
}

/** Prints a command's result: `data` under `--json`, otherwise the lines. */
export function report(data: object, lines: string[]): void {
  writeOut(`${json ? JSON.stringify(data, null, 2) : lines.join('\n')}\n`);
}

/** Gives a function that puts the engine's messages in the words of this app's framework. */
export function wordsFor(app = '.'): (message: string) => string {
  const framework = frameworkAt(app);
  return (message) => reword(message, framework);
}

export function reportFailure(error: unknown): void {
  if (json) report({ ok: false, error: messageOf(error) }, []);
  else console.error(messageOf(error));
}

/** Users' text, without the characters that a terminal would act on or reorder a line by. */
export const printable = (text: string): string =>
  text.replace(/[\p{Cc}\u202A-\u202E\u2066-\u2069]/gu, '\uFFFD');

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}

/** Ends the process, which a loaded app's pools and timers would keep alive, losing no output. */
export async function exit(): Promise<never> {
  await new Promise((resolve) => writeOut('', resolve));
  await new Promise((resolve) => process.stderr.write('', resolve));
  process.exit();
}
