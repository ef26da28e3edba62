// The W3C extended format, as CloudFront and IIS write it: a `#Fields` line names the columns.
import { readRecord } from './json.js';
import type { Logged } from './request.js';

const DIRECTIVE = /^#(Fields|Version|Software|Date|Start-Date|End-Date|Remark):\s*(.*)/i;
const VALUE = /"(?:[^"]|"")*"(?=\s|$)|\S+/g;

/** CloudFront encodes the percent signs of a URL once more. */
const decodeOnce = (url: string) => url.replace(/%25(?=[\da-f]{2})/gi, '%');

/** Reads the lines of one file. Its columns may change at any line, as when IIS restarts. */
export class W3cReader {
  #fields: string[] = [];
  /** For a log whose lines have a time only. */
  #date: string | undefined;

  /** True if the line is a directive, which is then obeyed. */
  takeDirective(line: string): boolean {
    const [, name, value = ''] = (line.startsWith('#') && DIRECTIVE.exec(line)) || [];
    if (name?.toLowerCase() === 'fields') this.#fields = value.toLowerCase().split(/\s+/);
    if (name?.toLowerCase() === 'date') this.#date = value.split(' ')[0];
    return name !== undefined;
  }

  parse(line: string): Logged | undefined {
    const fields = this.#fields;
    if (fields.length === 0) return undefined;
    const values = line.includes('\t') ? line.split('\t') : (line.match(VALUE) ?? []);
    if (values.length !== fields.length) return undefined;
    const record: Record<string, string | undefined> = { date: this.#date };
    for (const [at, name] of fields.entries()) record[name] = values[at]?.replace(/^"|"$/g, '');
    // IIS's Advanced Logging names them so. Only the gaps between requests matter, not the zone.
    for (const name of ['date', 'time']) {
      if (!fields.includes(name)) record[name] = record[`${name}-local`] ?? record[name];
    }
    // The space between two cookies is written as + by IIS, and as %20 by CloudFront.
    record['cs(cookie)'] &&= record['cs(cookie)'].replace(/;(\+|%(25)?20)/g, '; ');
    const read = readRecord(record);
    if (!read || !('url' in read)) return undefined;
    if ('x-edge-location' in record) read.url = decodeOnce(read.url);
    return read;
  }
}
