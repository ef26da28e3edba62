import { app } from './app.js';

const origin = await app.listen({ port: Number(process.env.PORT ?? 3000), host: '127.0.0.1' });

console.log(`Listening on ${origin}, with the dashboard at ${origin}/dashboard. Try:

TOKEN=$(curl -s -X POST ${origin}/api/login | cut -d\\" -f4)
sleep 1
curl -i -H "Authorization: Bearer $TOKEN" ${origin}/api/profile
`);
