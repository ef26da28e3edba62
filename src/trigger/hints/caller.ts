// A hint is a script's POST, but it stands for a GET, which may be a navigation.
import type { Request, Response } from 'express';
import type { Caller } from '../../jobs/job.js';
import { callerOf, type Connection } from '../../request/caller.js';
import { navigationAccept } from './accept.js';

/** Browsers send Sec-Fetch-Site only to HTTPS and localhost; elsewhere Origin must do. */
export function isCrossSite(req: Request): boolean {
  const { 'sec-fetch-site': site, origin } = req.headers;
  if (site !== undefined) return site === 'cross-site';
  if (origin === undefined) return false;
  return !URL.canParse(origin) || new URL(origin).hostname !== req.hostname?.toLowerCase();
}

/** The sender of a hint, with the headers that their coming GET will have. */
export function hintCaller(
  req: Request,
  res: Response,
  connection: Connection,
  navigate: boolean,
): Caller {
  const caller = callerOf(req, connection, res);
  const { headers } = caller;

  if (!navigate) return caller;
  delete headers.origin;
  headers.accept = navigationAccept(req);
  return caller;
}
