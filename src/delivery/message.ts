export type HeaderLines = [name: string, value: string][];

/** A response as it would have left the process. Header names are in lower case. */
export class Message {
  private constructor(
    readonly status: number,
    readonly statusText: string,
    readonly headers: HeaderLines,
    readonly body: Buffer,
  ) {}

  /** From what Node wrote for it, without chunks. */
  static parse(bytes: Buffer): Message | undefined {
    const end = bytes.indexOf('\r\n\r\n');
    const [first = '', ...lines] = bytes.toString('latin1', 0, Math.max(0, end)).split('\r\n');
    const [, status, text = ''] = /^HTTP\/1\.1 (\d{3}) ?(.*)$/.exec(first) ?? [];
    if (!status) return undefined;
    const headers = lines.map((line): HeaderLines[number] => {
      const colon = line.indexOf(':');
      return [line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim()];
    });
    return new Message(Number(status), text, headers, bytes.subarray(end + 4));
  }

  header(name: string): string | undefined {
    const values = this.headers.filter(([other]) => other === name).map(([, value]) => value);
    return values.length > 0 ? values.join(', ') : undefined;
  }
}
