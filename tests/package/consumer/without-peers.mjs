import { HTTPSessionError, HTTPSessionManager, SessionTask } from 'http-session-manager';
import { openTelemetry } from 'http-session-manager/opentelemetry';
import { RedisRateLimiter } from 'http-session-manager/redis';
import { stubFailure, stubTask } from 'http-session-manager/testing';

async function failureOf(work) {
  try {
    await work();
  } catch (error) {
    return error instanceof HTTPSessionError && `${error.code}: ${error.message}`;
  }
}

const down = () => Promise.reject(new Error('down'));
const rateLimit = new RedisRateLimiter(
  { get: down, set: down, del: down, eval: down },
  { key: 'k', requests: 1, per: 1 },
);

console.log(
  JSON.stringify({
    isTask: stubTask(1) instanceof SessionTask,
    stub: await failureOf(() => stubFailure('ERR_TIMEOUT')),
    redis: await failureOf(() => new HTTPSessionManager({ rateLimit }).get(process.argv[2])),
    tracing: await failureOf(() => openTelemetry()),
  }),
);
