// PostgreSQL does not report its CPU time, so this reads it from Linux.
import { readFileSync } from 'node:fs';

function read(pid, file) {
  return readFileSync(`/proc/${pid}/task/${pid}/${file}`, 'utf8');
}

/** A meter of the microseconds that a process and its children have run. A child that has ended keeps its last reading. */
export function familyCpu(parent) {
  const readings = new Map();
  return () => {
    for (const pid of [parent, ...(read(parent, 'children').match(/\d+/g) ?? [])]) {
      try {
        readings.set(pid, parseInt(read(pid, 'schedstat')) / 1000);
      } catch (error) {
        if (error.code !== 'ENOENT' && error.code !== 'ESRCH') throw error;
      }
    }
    return [...readings.values()].reduce((a, b) => a + b);
  };
}
