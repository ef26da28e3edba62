import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';

const app = await NestFactory.create(AppModule, { logger: ['error', 'warn'] });
await app.listen(Number(process.env.PORT ?? 3000), '127.0.0.1');
const origin = await app.getUrl();

console.log(`Listening on ${origin}, with the dashboard at ${origin}/dashboard. Try:

TOKEN=$(curl -s -X POST ${origin}/api/login | cut -d\\" -f4)
sleep 1
curl -i -H "Authorization: Bearer $TOKEN" ${origin}/api/profile
`);
