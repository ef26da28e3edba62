import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Post, Req, UseGuards } from '@nestjs/common';
import { Target, Trigger } from 'forefetch/nest';
import { TokenGuard, Users, type User } from './auth.js';

@Controller('api')
export class AccountController {
  constructor(private readonly users: Users) {}

  @Post('login')
  @Trigger()
  logIn() {
    return { token: this.users.logIn() };
  }

  @Get('profile')
  @UseGuards(TokenGuard)
  @Target()
  async profile(@Req() request: { user: User }) {
    await sleep(300); // a slow query
    return request.user;
  }
}
