// Finds the URLs in a table that a spreadsheet or an analytics tool exported.
import { parse, type Options } from 'csv-parse/sync';
import { messageOf } from '../events/log.js';

const DELIMITERS = ['\t', ';', ',', '|'];
const SAMPLE_ROWS = 200;
const URL_LIKE = /^(\/|https?:\/\/)/i;
const URL_HEADING = /^((page|full|landing)[ _-]?)?(urls?|uri|loc|address|link|path|pages?)$/i;
const TOTAL = /^(grand )?totals?:?$/i;
const MONTH = '(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\\.?';
const DATE = new RegExp(
  String.raw`^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d{4}|\d\d)|` +
    String.raw`(\w+,? )?\d\d?[ -]${MONTH}[ -]\d{2,4}|${MONTH} \d\d?,? \d{4})([T ]\d\d?:[\w :.+-]*)?$`,
  'i',
);

interface Row {
  cells: string[];
  line: number;
  startsQuoted: boolean;
}

interface Layout {
  delimiter: string;
  column: number;
  width: number;
  /** The rows up to this line are a title or a header. */
  headerLine: number;
  /** Without a sure sign it may as well be a list of URLs that hold the delimiter. */
  sure: boolean;
  /** Nothing shows whether the cell after the URL is a column or the end of its query. */
  unclear: boolean;
}

export interface Cell {
  url: string;
  line: number;
  fault?: string;
}

export const isUrlHeading = (text: string): boolean => URL_HEADING.test(text);

const clean = (cell: string) =>
  cell.replace(/^[\s\u200b]+|[\s\u200b\p{Cc}]+$/gu, '').replace(/^'(.*)'$/, '$1');

const isTotal = (cells: string[]) =>
  cells.some((cell) => TOTAL.test(cell)) && !cells.some((cell) => URL_LIKE.test(cell));

function rowsOf(text: string, options: Options): Row[] {
  const rows: Row[] = [];
  parse(text, {
    ...{ comment: '#', comment_no_infix: true, relax_column_count: true, relax_quotes: true },
    ...{ ltrim: true, raw: true, record_delimiter: '\n', ...options },
    on_record(parsed, { lines }) {
      const { record, raw } = parsed as unknown as { record: string[]; raw: string };
      const cells = record.map(clean);
      if (cells.some(Boolean)) rows.push({ cells, line: lines, startsQuoted: /^\s*"/.test(raw) });
      return parsed;
    },
  });
  return rows;
}

/** The column with the most URLs. Of several, the one that is headed so, or else the first. */
function urlColumn(rows: Row[], header: Row | undefined): number {
  const counts: number[] = [];
  for (const { cells } of rows)
    cells.forEach((cell, at) => (counts[at] = (counts[at] ?? 0) + Number(URL_LIKE.test(cell))));
  const named = header?.cells.findIndex((cell, at) => isUrlHeading(cell) && counts[at]) ?? -1;
  return named >= 0 ? named : counts.indexOf(counts.reduce((a, b) => Math.max(a, b)));
}

/** True if the row, read as one URL, would be no URL or would end in a stray date. */
function hasColumns({ cells, startsQuoted }: Row, column: number, delimiter: string): boolean {
  const url = cells[column] ?? '';
  const others = cells.filter((cell, at) => cell && at !== column);
  if (/\s#/.test(url) || others.length === 0 || others[0]?.startsWith('#')) return false;
  if (column > 0 || startsQuoted || delimiter === '\t') return true;
  // As in ?between=2025-01-01,2025-02-01.
  if (DATE.test(/[=/]([^=/]*)$/.exec(url)?.[1] ?? '')) return false;
  return others.some((cell) => DATE.test(cell) || /^[^#]*\s[^\s#]/.test(cell));
}

/** True if the next cell could be the rest of the URL's query, as in `/items?ids=1,2`. */
function mayGoOn({ cells, startsQuoted }: Row, column: number): boolean {
  const [url = '', next = ''] = cells.slice(column);
  return !startsQuoted && url.includes('?') && /^\S+$/.test(next) && !DATE.test(next);
}

function layoutOf(text: string, delimiter: string): Layout | undefined {
  if (!text.includes(delimiter)) return undefined;
  const all = rowsOf(text, { delimiter, to: SAMPLE_ROWS, skip_records_with_error: true });
  const rows = all.filter(({ cells }) => cells.some((cell) => URL_LIKE.test(cell)));
  if (!rows[0]) return undefined;
  const above = all.slice(0, all.indexOf(rows[0]));
  const header = above.findLast(({ cells }) => !cells.some((cell) => DATE.test(cell)));
  const column = urlColumn(rows, header);
  const most = (test: (row: Row) => boolean) => rows.filter(test).length > rows.length / 2;

  const widths = rows.map(({ cells }) => cells.length).sort((a, b) => a - b);
  const headed = header !== undefined && header.cells.length > 1;
  const width = headed ? header.cells.length : Math.max(2, widths[(widths.length - 1) >> 1] ?? 0);
  // A row whose other cells are empty speaks neither way.
  const filled = rows.filter(({ cells }) => cells.length === 1 || cells.filter(Boolean).length > 1);
  const sure =
    filled.filter((row) => hasColumns(row, column, delimiter)).length > filled.length / 2 ||
    (headed && (header.cells.some(isUrlHeading) || most(({ cells }) => cells.length === width)));
  if (!sure && widths.some((other) => other !== width)) return undefined;
  const unclear = !headed && delimiter === ',' && rows.every((row) => mayGoOn(row, column));
  if (!sure && unclear) return undefined;
  return { delimiter, column, width, headerLine: header?.line ?? 0, sure, unclear };
}

/** The URL column, or nothing if the text is a plain list. */
export function readTable(text: string, source: string): Cell[] | undefined {
  const layouts = DELIMITERS.flatMap((delimiter) => layoutOf(text, delimiter) ?? []);
  const layout = layouts.find(({ sure }) => sure) ?? (/\.csv$/i.test(source) && layouts[0]);
  if (!layout) return undefined;
  const { delimiter, column, width, headerLine, unclear } = layout;
  if (unclear) {
    throw new Error(
      `${source}: a comma follows the query of each URL, and may be part of it. Add a header row, and put URLs that hold commas in quotes.`,
    );
  }
  let rows: Row[];
  try {
    rows = rowsOf(text, { delimiter });
  } catch (error) {
    throw new Error(`${source} is not valid CSV: ${messageOf(error)}`, { cause: error });
  }
  return rows
    .filter(({ cells, line }) => line > headerLine && !isTotal(cells))
    .map(({ cells, line }) => {
      const url = cells[column] ?? '';
      if (!cells.slice(width).some(Boolean)) return { url, line };
      const fault = `the row has more than ${width} cells; put a cell that holds ${JSON.stringify(delimiter)} in quotes`;
      return { url, line, fault };
    });
}
