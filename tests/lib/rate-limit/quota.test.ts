import { failureOf, setUp } from '../../support/manager';
import { reply } from '../../support/server';

// The server's clock is years behind ours.
const date = 'Wed, 01 Jan 2020 00:00:00 GMT';
const now = Date.parse(date);
const spent = (reset: unknown, prefix = 'x-ratelimit') => ({
  [`${prefix}-remaining`]: '0',
  [`${prefix}-reset`]: String(reset),
});

/** How long `retry` would wait after such a response, and how long the rate limit would hold its origin. */
async function waitsAfter(status: number, headers: Record<string, string>) {
  const waits = { retry: undefined, hold: 0 };
  const rateLimit = { acquire: async () => {}, hold: (_, delay) => (waits.hold = delay) };
  const retry = { baseDelay: 0, statusCodes: [status] };
  const { api } = await setUp(reply(status, { date, ...headers }), { rateLimit, retry });
  api.on('retry', (task, _, delay) => ((waits.retry = delay), task.cancel()));
  await failureOf(api.get('a'));
  return waits;
}

test.each([
  ['seconds', spent(30), 30_000],
  ['a fraction of seconds', spent(1.5), 1500],
  ['epoch seconds', spent(now / 1000 + 30), 30_000],
  ['epoch seconds with a fraction', spent(now / 1000 + 2.5), 2500],
  ['epoch milliseconds', spent(now + 1234), 1234],
  ['an HTTP date', spent('Wed, 01 Jan 2020 00:00:20 GMT'), 20_000],
  ['an ISO date', spent('2020-01-01T01:00:20+01:00'), 20_000],
  ['X-Rate-Limit-Reset', spent(30, 'x-rate-limit'), 30_000],
  ['RateLimit-Reset', spent(30, 'ratelimit'), 30_000],
  ['Reset-After, which beats Reset', { ...spent(now / 1000 + 9), 'x-ratelimit-reset-after': '2.25' }, 2250],
  ['a remainder of 0.0', { ...spent(3), 'x-ratelimit-remaining': '0.0' }, 3000],
  ['a remainder below 0', { ...spent(3), 'x-ratelimit-remaining': '-2' }, 3000],
  ['lists of limits', { 'x-ratelimit-remaining': '0, 900', 'x-ratelimit-reset': '1, 50' }, 1000],
  ['the structured field', { ratelimit: '"default";r=0;t=30' }, 30_000],
  ['the longest of its spent limits', { ratelimit: '"a";r=0;t=5, "b";t=9;r=0;pk=:YQ==:, "c";r=1;t=50' }, 9000],
  ['a policy with an awkward name', { ratelimit: '"a\\";r=0;t=50,";r=0;t=2' }, 2000],
  ['its proposed parameters', { ratelimit: '"burst";a=0;w=45' }, 45_000],
  ['its form in draft 7', { ratelimit: 'limit=100, remaining=0, reset=7' }, 7000],
  ['a quota that is not spent', { ...spent(30), 'x-ratelimit-remaining': '1', ratelimit: '"a";r=2;t=9' }, 0],
  ['a reset alone', { 'x-ratelimit-reset': '30' }, 0],
  ['a remainder alone', { 'x-ratelimit-remaining': '0', ratelimit: '"a";r=0' }, 0],
  ['a garbled or empty remainder', { ...spent(30), 'x-ratelimit-remaining': 'none', ratelimit: 'a;r=;t=9' }, 0],
  ['a reset in the past', spent(now / 1000 - 30), 0],
  ['a response from a shared cache', { ...spent(30), age: '4' }, 0],
  ...['', 'soon', '-5', '1e3', '0x10', 'Infinity', '2020-13-45T99:00Z'].map(
    (reset) => [`the reset "${reset}"`, spent(reset), 0] as const,
  ),
] as const)('the wait after %s', async (_, headers, wait) => {
  expect(await waitsAfter(403, headers)).toEqual({ retry: wait, hold: wait });
});

test('a 429 needs no remainder to be spent, and its Retry-After beats a reset', async () => {
  expect(await waitsAfter(429, { 'x-ratelimit-reset': '30' })).toEqual({ retry: 30_000, hold: 30_000 });
  expect(await waitsAfter(429, { ...spent(30), 'retry-after': '2' })).toEqual({ retry: 2000, hold: 2000 });
});

test.each([3600, '9'.repeat(400)])('a far reset fails a retry at once, and holds for a minute', async (reset) => {
  expect(await waitsAfter(429, spent(reset))).toEqual({ retry: undefined, hold: 60_000 });
});

test('retry obeys a reset on a manager that has no rate limit', async () => {
  const { api } = await setUp([reply(429, spent(0.3)), reply(204)], { retry: { baseDelay: 0 } });

  expect((await api.get('a')).metrics.total).toBeGreaterThan(295);
});
