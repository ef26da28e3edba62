// The app's data, which no fault touches. A subject's version is the size of its file, so that a
// write is atomic across processes and a read needs no server.
import { appendFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

export function openData(folder) {
  const read = (subject) => statSync(join(folder, subject), { throwIfNoEntry: false })?.size ?? 0;
  return {
    read,
    change(subject) {
      appendFileSync(join(folder, subject), '.');
      return read(subject);
    },
  };
}
