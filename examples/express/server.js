import { once } from 'node:events';
import { app } from './app.js';

const server = app.listen(Number(process.env.PORT ?? 3000), '127.0.0.1');
await once(server, 'listening');
const origin = `http://127.0.0.1:${server.address().port}`;

console.log(`Listening on ${origin}, with the dashboard at ${origin}/dashboard. Try:

TOKEN=$(curl -s -X POST ${origin}/api/login | cut -d\\" -f4)
sleep 1
curl -i -H "Authorization: Bearer $TOKEN" ${origin}/api/profile
`);
