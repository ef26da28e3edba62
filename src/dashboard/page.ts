import type { Stats } from '../stats/types.js';
import { markup } from './html.js';
import type { View } from './view.js';

export const ASSETS = new Map<string, { type: string; text: string }>();

export const renderPage = (stats: Stats, view: View): string =>
  markup`<!doctype html><title>forefetch</title><p>${view.notice?.text}</p><pre>${JSON.stringify(stats, null, 2)}</pre>`
    .text;
