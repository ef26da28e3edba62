import { z } from 'zod';
import { headerName } from '../../config/parse.js';

const list = <T>(item: z.ZodType<T>, most: number) => z.array(item).max(most).default([]);

/** The `deliver` part of a hint's body. */
export const orderSchema = z.object({
  /** Requests that the page sent `ago` milliseconds before this one. It wants what they predict. */
  after: list(
    z.object({
      method: z.string().toUpperCase(),
      url: z.string(),
      ago: z.number().min(0).default(0),
    }),
    10,
  ),
  /** Delivered responses that it has used. It wants what these predict too. */
  used: list(z.string(), 20),
  /** What it holds, or has been promised. */
  have: list(z.string(), 50),
  /** The headers that its script sets, and "referer". */
  names: list(headerName.toLowerCase(), 30),
  /** Whether its requests are made with `credentials: 'include'`. */
  credentials: z.boolean().default(false),
});

export type Order = z.output<typeof orderSchema>;
