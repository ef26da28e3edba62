// Apart from the parser, which loads only when `track` is used.

/** The server reads these words as a time, wherever it wants one. */
export const SAYS_NOW = /\b(now|today|tomorrow|yesterday)\b/i;

/** For SQL that is put together at run time, and so cannot be read. */
export const MAY_MAKE_TEMPORARY = /\btemp(orary)?\b|\b(table|view|not exists|into)\s+pg_temp\b/i;
