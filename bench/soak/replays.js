// Tells a reused result from the database's own answer, which the app cannot. It only looks on.
import { Results } from '../../dist/track/reuse/results.js';

let replaying = false;

/** True while a driver is parsing a reused result. */
export const isReplaying = () => replaying;

export function watchReplays() {
  const { answer } = Results.prototype;
  Results.prototype.answer = function (read) {
    const { replay } = read;
    read.replay = (recording) => {
      replaying = true;
      try {
        replay.call(read, recording);
      } finally {
        replaying = false;
      }
    };
    return answer.call(this, read);
  };
}
