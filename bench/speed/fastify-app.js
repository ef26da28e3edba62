// The contenders on Fastify: the floor, which sends a ready buffer, and `cache()`.
import Fastify from 'fastify';
import { BODY, BYTES, CACHING, JSON_TYPE, rulesOf, userOf } from './fixture.js';

function auth(request, reply, done) {
  request.user = userOf(request);
  done();
}

export async function createFastifyApp({ contender }) {
  const fastify = Fastify();
  fastify.decorateRequest('user');
  const counts = { runs: 0 };
  if (contender === 'floor') {
    const send = (request, reply) => void reply.type(JSON_TYPE).send(BYTES);
    fastify.get('/cached/:id', { preHandler: auth }, send);
  } else {
    await fastify.register((await import('forefetch/fastify')).default, { rules: rulesOf(1000) });
    const preHandler = [auth, fastify.prefetch.cache(CACHING)];
    fastify.get('/cached/:id', { preHandler }, () => ((counts.runs += 1), BODY));
  }
  await fastify.ready();
  return { server: fastify.server, prefetch: fastify.prefetch, counts };
}
