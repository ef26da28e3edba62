import { measureForum } from '../forum/measure.js';
import { clusterTrips } from './cluster.js';
import * as cpu from './cpu.js';
import { deliveredPage } from './delivery.js';
import { shopJourney } from './journey.js';
import { learnedPage, ruledPage } from './page.js';
import { checkout, ramp, underLoad } from './people-first.js';
import { manyEntries, manyRules } from './scale.js';
import { mongodbHits, postgresHits, postgresTrips, sqliteHits } from './sql.js';
import { startUp } from './start-up.js';
import { reusedRow, trackCpu } from './track.js';
import { valueHits } from './values.js';
import { backendWaits, earlyWaits, pipeline, writes } from './waits.js';
import { memory, throughput, workerCpu } from './workers.js';

/** Each has a title, and a function of the effort that prints its figures. */
export const PARTS = {
  'backend-waits': ['The wait for a first request, with a 200 ms handler', backendWaits],
  early: ['A request that comes sooner, on Redis', earlyWaits(['Redis'])],
  'sql-early': ['A request that comes sooner, on SQL', earlyWaits(['PostgreSQL', 'SQLite'])],
  page: ['A page four requests deep, with rules', ruledPage],
  'page-in-turn': ['That page, learned from 50 visitors in turn', learnedPage('in turn')],
  'page-at-once': ['That page, learned from 50 visitors at once', learnedPage('at once')],
  'page-direct': ['That page, learned from 50 who arrive directly', learnedPage('direct')],
  delivery: ['A page four requests deep in Chromium, 100 ms from its API', deliveredPage],
  load: ['Clients’ waits on a pool of 10, against no forefetch', underLoad],
  checkout: ['A checkout just after a burst of prefetches', checkout],
  ramp: ['How soon a worker uses spare capacity', ramp],
  forum: ['The forum, with its database 1 ms away', measureForum(/^learn, \w+\(\)$/, 1)],
  'forum-far': ['The forum, with its database 20 ms away', measureForum(/^learn, \w+\(\)$/, 20)],
  'forum-track': ['The forum with track, its database 1 ms away', measureForum(/^cache/, 1)],
  'forum-reuse': ['The forum with reuse, its database 1 ms away', measureForum(/^reuse/, 1)],
  'forum-reuse-far': ['The forum with reuse, its database 20 ms away', measureForum(/^reuse/, 20)],
  reuse: ['A reused row, against the same query over loopback', reusedRow],
  track: ['CPU that track adds to a statement', trackCpu],
  pipeline: ['From trigger to entry', pipeline],
  dictionary: ['What dictionary mode alone gives Express', cpu.dictionaryGain],
  hits: ['CPU for each hit, embedded', cpu.embeddedHits],
  'redis-hits': ['CPU for each hit, on Redis', cpu.redisHits],
  fastify: ['CPU for each hit, embedded, on Fastify', cpu.fastifyHits],
  nest: ['CPU for each hit, embedded, on NestJS over Express', cpu.nestHits('express')],
  'nest-fastify': ['CPU for each hit, embedded, on NestJS over Fastify', cpu.nestHits('fastify')],
  'cluster-trips': ['Round trips to a Redis Cluster, one after the other', clusterTrips],
  'postgres-hits': ['Hits of cache() on PostgreSQL', postgresHits],
  'sqlite-hits': ['Hits of cache() on SQLite', sqliteHits],
  'mongodb-hits': ['Hits of cache() on MongoDB', mongodbHits],
  'postgres-trips': ['Round trips to PostgreSQL for each hit', postgresTrips],
  values: ['A hit of a cached value', valueHits],
  attach: ['CPU for a GET that is neither trigger nor target, with 1,000 rules', cpu.attachAlone],
  overheads: ['CPU for a trigger and for a miss, on Redis', cpu.overheads],
  writes: ['Latency of a write', writes],
  worker: ['CPU for each prefetch', workerCpu],
  throughput: ['Prefetches a second', throughput],
  memory: ['Redis memory for each entry', memory],
  entries: ['Many entries, on Redis', manyEntries],
  rules: ['Many rules', manyRules],
  'start-up': ['Importing forefetch and making an embedded engine', startUp],
  journey: ['The shop’s journey', shopJourney],
};
