import { readFileSync } from 'node:fs';
import { cancelled, failureOf } from '../../support/manager';
import { json, reply, serve } from '../../support/server';
import { until } from '../../support/until';
import { breaksOff, CONTENT, CUT, file, held, interrupted, newGate, rangesOf, RESUMED, setUpDownload } from './support';

const waits = { pendingStatusCodes: [404], interval: 10 };
const lines = (requests) => requests.map(({ method, url }) => `${method} ${url}`).join(', ');
const isWhole = (path) => readFileSync(path).equals(CONTENT);

test('a download waits out a 202 and its pending statuses, and reports only the file as progress', async () => {
  const { api, to, names } = await setUpDownload([json('soon', 202), json('no', 404), file()]);
  const totals = new Set();
  await api.download('file', to, { ...waits, onDownloadProgress: ({ total }) => void totals.add(total) });
  expect([isWhole(to), names(), [...totals]]).toEqual([true, ['file.bin'], [CONTENT.length]]);
});

test('a POST is sent once, and its Location is asked and retried without its secrets', async () => {
  const other = await serve([reply(404), breaksOff(), file()]);
  const { api, to, requests } = await setUpDownload(reply(202, { location: `${other.url}/7` }));
  const options = { ...waits, method: 'POST', headers: { 'x-key': 'hush' }, retry: { baseDelay: 1 } };
  await api.download('exports', to, options);
  expect([isWhole(to), lines(requests), lines(other.requests)]).toEqual([
    true,
    'POST /exports',
    'GET /7, GET /7, GET /7',
  ]);
  expect(other.requests.filter(({ headers }) => headers['x-key'])).toEqual([]);
});

test.each(['POST', 'PUT'])('a %s that was accepted with no Location is not sent again', async (method) => {
  const { api, to, requests, names } = await setUpDownload(reply(202));
  const error = await failureOf(api.download('exports', to, { ...waits, method }));
  expect([error.code, requests.length, names()]).toEqual(['ERR_STATUS', 1, []]);
});

test('an earlier partial file outlasts a wait that fails, and is resumed after one that ends', async () => {
  const handlers = [json('busy', 404, { 'retry-after': '601' }), reply(202), reply(404), file()];
  const { api, to, requests, sizes } = await interrupted(handlers);
  const error = await failureOf(api.download('file', to, { ...waits, retry: 2 }));
  expect([error.code, error.response.data, sizes()]).toEqual(['ERR_TIMEOUT', 'busy', [CUT]]);
  await api.download('file', to, waits);
  expect([isWhole(to), rangesOf(requests)]).toEqual([true, [undefined, ...Array(4).fill(RESUMED)]]);
});

test('a file that broke off at a Location is resumed there by the next call', async () => {
  const moved = reply(202, { location: '/7' });
  const { api, to, requests } = await setUpDownload([moved, breaksOff(), moved, file()]);
  await failureOf(api.download('file', to, waits));
  expect((await api.download('file', to, waits)).status).toBe(206);
  expect([isWhole(to), requests[3].url]).toEqual([true, '/7']);
});

test('a download that is waiting holds no queue slot, and cancel leaves nothing', async () => {
  const { api, to, names } = await setUpDownload([reply(202), json('other')], { maxConcurrentTasks: 1 });
  const task = api.download('file', to, { interval: 60_000 });
  expect((await api.get('other')).data).toBe('other');
  expect([(await failureOf(cancelled(task))).code, names()]).toEqual(['ERR_CANCELLED', []]);
});

describe('with no timeout, ten minutes', () => {
  const fakeTimers = () =>
    jest.useFakeTimers({ advanceTimers: true, doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });

  test('end the wait', async () => {
    const { api, to } = await setUpDownload(json('busy', 202));
    fakeTimers();
    const interval = jest.fn(() => 3_600_000);
    const failure = failureOf(api.download('file', to, { interval }));
    await until(() => interval.mock.calls.length > 0);
    await jest.advanceTimersByTimeAsync(600_000);
    expect(await failure).toMatchObject({ code: 'ERR_TIMEOUT', response: { data: 'busy' } });
  });

  test('do not end the transfer', async () => {
    const { gate, open } = newGate();
    const { api, to, sizes } = await setUpDownload([reply(202), held(gate)], { timeout: { idle: 0 } });
    fakeTimers();
    const task = api.download('file', to, waits);
    await until(() => sizes()[0] > 0);
    await jest.advanceTimersByTimeAsync(600_000);
    open();
    expect(isWhole((await task).data)).toBe(true);
  });
});
