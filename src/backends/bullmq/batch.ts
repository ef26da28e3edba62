import type { Batch } from '../queue.js';

export const JOB_OPTIONS = {
  lifo: true,
  removeOnComplete: true,
  removeOnFail: true,
  stackTraceLimit: 0,
};

export const LOST =
  'a worker stopped, or lost the queue, while it held jobs. They are not run again.';

/** A batch as a BullMQ job. Its id holds what the trimming script needs. */
export const toJob = ({ id, size, expiresAt, format, data }: Batch) => ({
  id: `${Math.ceil(expiresAt)}.${size}.${id}`,
  data: { format, data },
});

/** Whatever is missing or mangled gives a batch that will not open. */
export function fromJob(jobId: string | undefined, job: unknown): Batch {
  const [expiresAt, size, id = ''] = String(jobId).split('.');
  const { format, data } = Object(job) as Record<string, unknown>;
  return {
    id,
    size: Number(size) || 1,
    expiresAt: Number(expiresAt) || 0,
    format: typeof format === 'number' ? format : 0,
    data: typeof data === 'string' ? data : '',
  };
}
