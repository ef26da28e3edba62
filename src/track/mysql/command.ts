import type { Patches } from '../driver.js';
import { currentScope, within } from '../scope.js';
import type { Command, Failure } from './internals.js';
import type { Run, Session } from './session.js';

/**
 * Watches a command that runs SQL. The method that reads packets is left alone, since it makes the
 * errors, whose stacks would show a wrapper.
 */
export function watchCommand(command: Command, patches: Patches, sessionOf: () => Session): void {
  const owner = currentScope();
  const { start, doneInsert, onResult } = command;
  const emit = command.emit.bind(command);
  let sent: { session: Session; run: Run } | undefined;
  let hasStatus = false;

  function end(error?: Failure): void {
    // This goes on once the engine has closed, since other reads may be waiting for the answer.
    if (error) sent?.session.reuse?.end();
    if (!sent || !patches.isActive) return;
    const { session, run } = sent;
    if (error?.fatal) session.close();
    else if (error?.code === 'PROTOCOL_SEQUENCE_TIMEOUT') session.abandon(run);
    else session.end(run, error, hasStatus);
  }

  command.start = (...args) => {
    if (patches.isActive) {
      const session = sessionOf();
      sent = { session, run: session.start(command, owner) };
      const read = session.asPlainRead(sent.run, command);
      if (read && session.reuse)
        return session.reuse.run(command, read, () => start.apply(command, args));
    }
    return start.apply(command, args);
  };
  command.doneInsert = (header) => {
    if (header.serverStatus !== undefined) {
      sent?.session.noteStatus(header.serverStatus);
      hasStatus = true;
    }
    return doneInsert?.call(command, header);
  };
  command.emit = (event: string | symbol, ...args: unknown[]) => {
    // Rows after an OK packet may have begun a transaction.
    if (event === 'fields' && args[0]) hasStatus = false;
    else if (event === 'error') end(args[0] as Failure);
    else if (event === 'end') {
      sent?.session.reuse?.end();
      end();
    }
    return within(owner, () => emit(event, ...args));
  };
  if (!onResult) return;
  command.onResult = (...args) => {
    end(args[0] ?? undefined);
    return within(owner, () => onResult.apply(command, args));
  };
}
