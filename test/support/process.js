import { spawn } from 'node:child_process';

const running = new Set();
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});

/** The environment of a child: this one's, less any PREFETCH_* setting of the developer's shell. */
function environment(extra) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('PREFETCH_'));
  return { ...Object.fromEntries(inherited), ...extra };
}

/**
 * Starts a child process. The handle has `pid`; `stdout`, `stderr` and `output` (both) so far;
 * `exited`, a promise of `{ code, signal }`; `waitFor(pattern)`, `kill(signal)` and `stop()`.
 */
export function startProcess(command, args, { cwd, env } = {}) {
  const child = spawn(command, args, { cwd, env: environment(env), stdio: 'pipe' });
  child.stdin.end();
  running.add(child);
  const watchers = new Set();
  const handle = { pid: child.pid, stdout: '', stderr: '', output: '', waitFor, kill, stop };

  function record(stream, text) {
    handle[stream] += text;
    handle.output += text;
    for (const watcher of watchers) watcher();
  }
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => record(stream, text));
  }
  child.on('error', (error) => record('stderr', `${error.message}\n`));
  handle.exited = new Promise((resolve) => {
    child.on('close', (code, signal) => {
      running.delete(child);
      resolve({ code, signal });
    });
  });

  /** Resolves with the match in the first whole line that holds `pattern`, a RegExp or a text. */
  function waitFor(pattern, { timeout = 30_000 } = {}) {
    return new Promise((resolve, reject) => {
      const settle = (how, value) => {
        clearTimeout(timer);
        watchers.delete(look);
        how(value);
      };
      const fail = (why) =>
        settle(
          reject,
          new Error(`${command} ${why} before printing ${pattern}:\n${handle.output}`),
        );
      const look = () => {
        const match = findLine(handle.stdout, pattern) ?? findLine(handle.stderr, pattern);
        if (match) settle(resolve, match);
      };
      const timer = setTimeout(fail, timeout, `ran for ${timeout} ms`);
      watchers.add(look);
      look();
      handle.exited.then(({ code, signal }) => fail(`ended (${signal ?? code})`));
    });
  }

  function kill(signal = 'SIGTERM') {
    child.kill(signal);
  }

  /** Asks the child to end, forces it after `grace` ms, and resolves as `exited` does. */
  function stop({ grace = 15_000 } = {}) {
    kill('SIGCONT');
    kill('SIGTERM');
    const timer = setTimeout(kill, grace, 'SIGKILL');
    return handle.exited.finally(() => clearTimeout(timer));
  }

  return handle;
}

function findLine(text, pattern) {
  for (const line of text.split('\n').slice(0, -1)) {
    const match =
      typeof pattern === 'string' ? line.includes(pattern) && [line] : line.match(pattern);
    if (match) return match;
  }
  return undefined;
}

/** Starts `node ...args`. See `startProcess`. */
export function startNode(args, options) {
  return startProcess(process.execPath, args, options);
}

/** Runs a command to its end: `{ code, signal, stdout, stderr, output }`. */
export async function run(command, args, { timeout = 50_000, ...options } = {}) {
  const child = startProcess(command, args, options);
  const timer = setTimeout(child.kill, timeout, 'SIGKILL');
  const ending = await child.exited;
  clearTimeout(timer);
  return { ...ending, stdout: child.stdout, stderr: child.stderr, output: child.output };
}

/** Runs `node ...args` to its end. See `run`. */
export function runNode(args, options) {
  return run(process.execPath, args, options);
}
