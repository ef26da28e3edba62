import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Application } from 'express';
import type { Framework, Run } from '../../jobs/run.js';
import type { Router, RouterLayer } from '../../request/router.js';
import { dispatch } from './dispatch.js';
import { rootOf, stackOf, walk, type Describe } from './layers.js';

export class ExpressRouter implements Router {
  constructor(
    private readonly app: Application,
    private readonly describe: Describe | undefined,
  ) {}

  get framework(): Framework {
    return this.describe ? 'nest' : 'express';
  }

  layers(method: string, path: string): Iterable<RouterLayer> {
    return walk(stackOf(rootOf(this.app)), method.toLowerCase(), path, this.describe);
  }

  patterns(): string[] {
    const paths = stackOf(this.app).map(({ route }) => route?.path);
    return paths.filter((path) => typeof path === 'string');
  }

  dispatch(req: IncomingMessage, res: ServerResponse, run: Run): void {
    dispatch(rootOf(this.app), req, res, run, this.describe);
  }
}
