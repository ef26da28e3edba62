const MAX_TEXT_LENGTH = 2_000;

export class HttpError extends Error {
  expose = true;

  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export function found(row, what) {
  if (!row) throw new HttpError(404, `No such ${what}.`);
  return row;
}

export function positiveInteger(text, name) {
  if (typeof text === 'string' && /^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new HttpError(400, `"${name}" must be a whole number from 1 to 999999999.`);
}

export function oneOf(text, choices, name) {
  if (choices.includes(text)) return text;
  throw new HttpError(400, `"${name}" must be one of: ${choices.join(', ')}.`);
}

export function postedText(req) {
  const text = req.body?.text;
  if (typeof text === 'string' && text.trim() && text.length <= MAX_TEXT_LENGTH) return text;
  throw new HttpError(400, `Send JSON with a "text" of 1 to ${MAX_TEXT_LENGTH} characters.`);
}

export function sendError(error, req, res, next) {
  if (!error.expose) return next(error);
  res.status(error.status).json({ error: error.message });
}
