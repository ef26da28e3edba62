import { randomUUID } from 'node:crypto';
import {
  Injectable,
  UnauthorizedException,
  type CanActivate,
  type ExecutionContext,
} from '@nestjs/common';

export interface User {
  id: number;
}

@Injectable()
export class Users {
  readonly #byHeader = new Map<string, User>();

  /** Anyone may log in, and each login is a new user. */
  logIn(): string {
    const token = randomUUID();
    this.#byHeader.set(`Bearer ${token}`, { id: this.#byHeader.size + 1 });
    return token;
  }

  find(authorization: string): User | undefined {
    return this.#byHeader.get(authorization);
  }
}

@Injectable()
export class TokenGuard implements CanActivate {
  constructor(private readonly users: Users) {}

  canActivate(context: ExecutionContext): boolean {
    const request = context.switchToHttp().getRequest();
    request.user = this.users.find(request.headers.authorization);
    if (!request.user) throw new UnauthorizedException();
    return true;
  }
}
