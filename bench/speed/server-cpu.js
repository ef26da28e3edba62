// PostgreSQL and MongoDB do not report their CPU time precisely, so this reads it from Linux.
import { readdirSync, readFileSync } from 'node:fs';

const read = (id, file) => readFileSync(`/proc/${id}/task/${id}/${file}`, 'utf8');

/** A meter of the microseconds that some tasks have run. One that has ended keeps its last reading. */
function meterOf(tasks) {
  const readings = new Map();
  return () => {
    for (const id of tasks()) {
      try {
        readings.set(String(id), parseInt(read(id, 'schedstat')) / 1000);
      } catch (error) {
        if (error.code !== 'ENOENT' && error.code !== 'ESRCH') throw error;
      }
    }
    return [...readings.values()].reduce((a, b) => a + b);
  };
}

/** Of a process and its children. */
export const familyCpu = (pid) =>
  meterOf(() => [pid, ...(read(pid, 'children').match(/\d+/g) ?? [])]);

/** Of a process's threads. */
export const threadsCpu = (pid) => meterOf(() => readdirSync(`/proc/${pid}/task`));
