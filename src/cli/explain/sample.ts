import { parse as parseForm } from 'node:querystring';
import { messageOf } from '../../events/log.js';
import type { TriggerSample } from '../../rules/index.js';
import { printable } from '../output.js';
import { readText } from '../read-text.js';

export interface SampleOptions {
  body?: string;
  requestBody?: string;
  header?: [string, string][];
  responseHeader?: [string, string][];
  status: number;
}

export interface Sample extends TriggerSample {
  origin: string;
  /** What is odd about the input, and may explain a skip. */
  notes: string[];
}

/** Joins repeated names as Node does. Only Set-Cookie stays a list. */
function joined(lines: [string, string][] = []): Record<string, string | string[]> {
  const headers = Object.create(null) as Record<string, string | string[]>;
  for (const [name] of lines) {
    const values = lines.filter(([other]) => other === name).map(([, value]) => value);
    headers[name] = name === 'set-cookie' ? values : values.join(name === 'cookie' ? '; ' : ', ');
  }
  return headers;
}

/** Why a text is not JSON, with the line where the parser gives a position. */
function jsonFault(file: string, text: string): string | undefined {
  try {
    JSON.parse(text);
    return undefined;
  } catch (error) {
    const message = messageOf(error);
    const position = /at position (\d+)/.exec(message)?.[1];
    const line = position ? `:${text.slice(0, Number(position)).split('\n').length}` : '';
    return `${file === '-' ? 'standard input' : file}${line}: not JSON (${message}).`;
  }
}

async function readRequestBody(file: string, type: string): Promise<unknown> {
  const text = await readText(file);
  if (/x-www-form-urlencoded/i.test(type)) return parseForm(text.trim());
  const fault = jsonFault(file, text);
  if (!fault) return JSON.parse(text) as unknown;
  const cure = 'For a form, add --header "Content-Type: application/x-www-form-urlencoded".';
  throw new Error(printable(`${fault} ${cure}`));
}

async function readBody(file: string | undefined, maxSize: number, notes: string[]) {
  if (file === undefined) return { unavailable: 'no-body' } as const;
  const text = await readText(file);
  if (Buffer.byteLength(text) > maxSize) {
    notes.push(`${file} is over ${maxSize} bytes (maxSize), so no rule can read it.`);
    return { unavailable: 'too-large' } as const;
  }
  const fault = text.trim() === '' ? `${file} is empty.` : jsonFault(file, text);
  if (fault) notes.push(fault);
  return text;
}

/** The trigger that the arguments describe. `address` is a path or an absolute URL. */
export async function readSample(
  method: string,
  address: string,
  options: SampleOptions,
  maxSize: number,
): Promise<Sample> {
  const headers = joined(options.header);
  const responseHeaders = joined(options.responseHeader);
  const whole = address.startsWith('/')
    ? `http://${String(headers.host ?? 'localhost')}${address}`
    : address;
  if (!URL.canParse(whole)) throw new Error('The Host header is not a host, such as shop.test.');
  const { origin, host, pathname, search } = new URL(whole);
  headers.host = host;

  const notes: string[] = [];
  const type = String(headers['content-type']);
  return {
    method,
    origin,
    url: pathname + search,
    status: options.status,
    headers,
    requestBody:
      options.requestBody === undefined
        ? undefined
        : await readRequestBody(options.requestBody, type),
    responseHeader: (name) => responseHeaders[name.toLowerCase()],
    responseHeaders: () => responseHeaders,
    body: await readBody(options.body, maxSize, notes),
    notes,
  };
}
