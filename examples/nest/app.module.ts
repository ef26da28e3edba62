import { Module } from '@nestjs/common';
import { ForefetchModule } from 'forefetch/nest';
import { AccountController } from './account.controller.js';
import { Users } from './auth.js';
import { DashboardController } from './dashboard.controller.js';

@Module({
  // Relative to the folder that npm runs its scripts in.
  imports: [ForefetchModule.forRoot({ rules: 'examples/nest/rules.yaml' })],
  controllers: [AccountController, DashboardController],
  providers: [Users],
})
export class AppModule {}
