// Holds back the packet of a plain read, and may answer it with the packets that the server sent for
// the same one before. The driver parses those as ever, so each caller gets its own rows, by its own
// options.
import { hash } from 'node:crypto';
import type { HeldRead, Results } from '../reuse/results.js';
import { Answer, HEADER } from './answer.js';
import type { Command, Connection, Packet, PacketClass, Step } from './internals.js';

/** After the command's code comes a prepared statement's id, which each connection has its own of. */
const CODE_AND_ID = 5;

/** `key` stands for the connection's settings, and for the text of a prepared statement. */
export type PlainRead = Pick<HeldRead<Answer>, 'key' | 'shape' | 'execution'>;

/** One connection's part in `reuse`. */
export class Reuse {
  #held: Packet[] | undefined;
  #recording: { answer: Answer; done(answer: Answer | undefined): void } | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly results: Results,
  ) {}

  /** True if it keeps it. */
  takes(packet: Packet): boolean {
    return this.#held?.push(packet) !== undefined;
  }

  /** `start` is the command's first step, which writes its packet. Returns the next. */
  run(command: Command, read: PlainRead, start: () => Step | null): Step | null {
    const held: Packet[] = (this.#held = []);
    let step: Step | null;
    try {
      step = start();
    } finally {
      this.#held = undefined;
    }
    const [packet] = held;
    if (!packet || !step) return step;
    this.#answer(command, read, packet);
    const record: Step = (received, connection) => {
      this.#record(received);
      step = step?.call(command, received, connection) ?? null;
      return step && this.#recording ? record : step;
    };
    return record;
  }

  /** The command has ended or failed. If its answer is not whole by now, it is not kept. */
  end(answer?: Answer): void {
    const recording = this.#recording;
    this.#recording = undefined;
    recording?.done(answer);
  }

  #answer(command: Command, read: PlainRead, packet: Packet): void {
    const { connection } = this;
    const from = HEADER + (command.statement ? CODE_AND_ID : 0);
    const sent = packet.buffer.toString('latin1', from, packet.end);
    // The driver has failed the command.
    const isLost = () => connection._command !== command;
    this.results.answer<Answer>({
      ...read,
      key: hash('sha256', `${read.key}\0${sent}`, 'base64'),
      send: (done) => {
        if (isLost()) return done?.(undefined);
        this.#recording = done && { answer: new Answer(), done };
        connection.writePacket(packet);
      },
      replay: (answer) => {
        if (isLost()) return;
        connection.sequenceId = 1;
        for (const each of answer.packets(packet.constructor as PacketClass))
          if (!isLost()) connection.handlePacket(each);
      },
    });
  }

  #record(packet: Packet): void {
    const answer = this.#recording?.answer;
    const state = answer?.add(packet);
    if (state !== 'more') this.end(state === 'whole' ? answer : undefined);
  }
}
