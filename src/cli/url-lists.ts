// The lists of URLs that `forefetch warm` reads: lines of text, tables and sitemaps.
import { existsSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { XMLParser, XMLValidator } from 'fast-xml-parser';
import { messageOf } from '../events/log.js';
import { percentDecode } from '../rules/strategies/values.js';
import { openFile, readText } from './read-text.js';
import { isUrlHeading, readTable } from './url-table.js';

const FETCH_MS = 30_000;

export interface Listed {
  url: string;
  /** Such as `urls.txt:3`. */
  place: string;
  /** Set for a row, or a part of a sitemap index, that could not be read. */
  fault?: string;
}

const isRemote = (source: string) => /^https?:\/\//i.test(source);

async function open(source: string): Promise<AsyncIterable<Uint8Array>> {
  if (!isRemote(source)) return openFile(source);
  const response = await fetch(source, { signal: AbortSignal.timeout(FETCH_MS) });
  if (!response.ok || !response.body) throw new Error(`it answered ${response.status}`);
  return response.body;
}

function fromLines(text: string, source: string): Listed[] {
  const lines = text.split('\n').flatMap((line, index) => {
    const bare = line.replace(/(^|\s)#.*/, '').replace(/^[\s\u200b]+|[\s\u200b\p{Cc}]+$/gu, '');
    const url = /^(["'])(.*)\1$/.exec(bare)?.[2] ?? bare;
    return url ? { url, place: `${source}:${index + 1}` } : [];
  });
  // A spreadsheet of one column.
  return isUrlHeading(lines[0]?.url ?? '') ? lines.slice(1) : lines;
}

function fromText(text: string, source: string): Listed[] {
  const cells = readTable(text, source);
  if (!cells) return fromLines(text, source);
  return cells.map(({ url, line, fault }) => ({ url, place: `${source}:${line}`, fault }));
}

type Locations = { loc?: unknown }[];
interface Sitemap {
  urlset?: { url?: Locations };
  sitemapindex?: { sitemap?: Locations };
}

function parseSitemap(text: string, source: string): Sitemap {
  const valid = XMLValidator.validate(text);
  if (valid !== true) throw new Error(`${source}:${valid.err.line}: ${valid.err.msg}`);
  if (/<!ENTITY/i.test(text)) throw new Error(`${source}: a sitemap must not define entities.`);
  const sitemap = new XMLParser({
    removeNSPrefix: true,
    parseTagValue: false,
    htmlEntities: true,
    processEntities: { enabled: true, maxTotalExpansions: Infinity },
    isArray: (name) => name === 'url' || name === 'sitemap',
  }).parse(text) as Sitemap;
  if ('urlset' in sitemap || 'sitemapindex' in sitemap) return sitemap;
  throw new Error(`${source} is not a sitemap: it has neither <urlset> nor <sitemapindex>.`);
}

const nameIn = (url: string) => basename(url.replace(/[?#].*/s, ''));

/** The file beside `index` that holds a part, under a name that a download would have given it. */
function fileOf(url: string, index: string, parts: Listed[]): string {
  const name = nameIn(url);
  const query = /^[^?#]*\?([^#]+)/.exec(url)?.[1]?.replace(/[/\\]/g, encodeURIComponent);
  const beside = (file: string) => join(dirname(index), basename(file));
  const find = (...names: string[]) =>
    names.flatMap((it) => [it, percentDecode(it) ?? it].map(beside)).find(existsSync);
  if (!query) return find(name) ?? beside(name);

  // wget keeps the query, after @ on Windows. curl drops it, which will do if the name is unique.
  const unique = () =>
    name !== basename(index) && !parts.some((it) => it.url !== url && nameIn(it.url) === name);
  const file = find(`${name}?${query}`, `${name}@${query}`) ?? (unique() && find(name));
  if (file) return file;
  throw new Error(
    `its URL has a query, and no file "${name}?${query}" lies beside the index. Save it under that name, or give --sitemap the URL of the index`,
  );
}

/** An index that is a file has its parts beside it; one that was fetched, on its own origin. */
async function readPart(index: string, { url, place }: Listed, parts: Listed[]): Promise<Listed[]> {
  try {
    if (!isRemote(index)) return await readList(fileOf(url, index, parts), false);
    if (new URL(url).origin === new URL(index).origin) return await readList(url, false);
    return [{ url, place, fault: 'it is not on the origin of its index' }];
  } catch (error) {
    return [{ url, place, fault: messageOf(error) }];
  }
}

/** `source` is a file, a URL, or `-` for standard input. Its content tells which kind it is. */
export async function readList(source: string, followsIndex = true): Promise<Listed[]> {
  const text = await readText(source, open);
  if (!text.trimStart().startsWith('<')) return fromText(text, source);
  const { urlset, sitemapindex } = parseSitemap(text.trimStart(), source);
  const listed = (urlset?.url ?? sitemapindex?.sitemap ?? []).map(({ loc }, index) => ({
    url: typeof loc === 'string' ? loc : '',
    place: `${source}, entry ${index + 1}`,
  }));
  if (!sitemapindex) return listed;
  if (!followsIndex) throw new Error(`${source} is an index within an index.`);
  const parts = [];
  for (const part of listed) parts.push(await readPart(source, part, listed));
  return parts.flat();
}
