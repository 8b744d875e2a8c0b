import { FILE_SIZE, ID_ITEMS, LARGE_ITEMS, listing, SMALL_ITEMS } from './servers';

const [AXIOS, UNDICI] = ['ours, axios', 'ours, undici'];
const [FEATURES, FETCH] = ['ours, undici, with features', 'ours, createFetch'];
const EVERYONE = [AXIOS, UNDICI, 'axios', 'got', 'ky', 'fetch', 'node:http', 'undici.request'];

const SHORT_TURNS = { warmUp: 40, count: 20, milliseconds: 200 };
const LONG_TURNS = { warmUp: 2, count: 6, milliseconds: 500 };

const smallTargets = [
  ...['axios', 'got', 'ky'].map((rival) => ({ of: AXIOS, to: rival, atLeast: 1.5 })),
  { of: UNDICI, to: 'undici.request', atLeast: 0.9 },
  { of: UNDICI, to: 'axios' },
];
const onBoth = (to: string, target = {}) => [AXIOS, UNDICI].map((of) => ({ of, to, ...target }));
const jobs = (clients: string[], job: object) =>
  Object.fromEntries(clients.map((client) => [client, { ...job, client }]));

/** Each workload's jobs by label, and the ratios to report. */
export function workloads({ plain, secure, http2, sink, pin }) {
  const small = {
    kind: 'requests',
    setting: plain,
    path: 'small',
    expected: SMALL_ITEMS,
    pages: 100_000,
    inFlight: 32,
  };
  const pinned = (client) => ({ ...small, client, setting: { ...secure, pin } });
  const transfer = { kind: 'transfer', size: FILE_SIZE };
  return {
    'get-1': {
      title: '1 KB GET, 1 in flight',
      unit: 'req/s',
      turns: SHORT_TURNS,
      jobs: jobs(EVERYONE, { ...small, inFlight: 1 }),
      ratios: smallTargets,
    },
    'get-32': {
      title: '1 KB GET, 32 in flight',
      unit: 'req/s',
      turns: SHORT_TURNS,
      jobs: { ...jobs([...EVERYONE, FETCH], small), ...jobs([FEATURES], { ...small, path: 'session' }) },
      ratios: [
        ...smallTargets,
        { of: FEATURES, to: 'undici.request', atLeast: 0.7 },
        { of: FETCH, to: 'fetch', atLeast: 1.2 },
      ],
    },
    cache: {
      title: '1 KB GET from a cache in memory, 32 in flight',
      unit: 'req/s',
      turns: SHORT_TURNS,
      jobs: jobs([AXIOS, 'undici.request'], {
        ...small,
        setting: { ...plain, caches: true },
        path: 'fresh',
        pages: 100,
      }),
      ratios: [{ of: AXIOS, to: 'undici.request', atLeast: 1.2 }],
    },
    ids: {
      title: '1 MB JSON with a 64-bit id in every record, 32 in flight',
      unit: 'req/s',
      turns: LONG_TURNS,
      jobs: jobs([AXIOS, UNDICI, 'axios'], { ...small, path: 'ids.json', expected: ID_ITEMS }),
      ratios: onBoth('axios', { atLeast: 0.6 }),
    },
    events: {
      title: 'A million server-sent events',
      unit: 'events/s',
      jobs: jobs(['ours', 'eventsource-parser'], { kind: 'events', count: 1_000_000, setting: plain }),
      ratios: [{ of: 'ours', to: 'eventsource-parser', atLeast: 0.6 }],
    },
    post: {
      title: '1 KB JSON POST, 32 in flight',
      unit: 'req/s',
      turns: SHORT_TURNS,
      jobs: jobs(EVERYONE, { ...small, json: listing(SMALL_ITEMS) }),
      ratios: smallTargets,
    },
    tls: {
      title: '1 KB GET over TLS, 32 in flight',
      unit: 'req/s',
      turns: SHORT_TURNS,
      jobs: {
        ...jobs([AXIOS, UNDICI], { ...small, setting: secure }),
        [`${AXIOS}, pinned`]: pinned(AXIOS),
        [`${UNDICI}, pinned`]: pinned(UNDICI),
        ...jobs(['axios', 'undici.request'], { ...small, setting: secure }),
      },
      ratios: [AXIOS, UNDICI].map((to) => ({ of: `${to}, pinned`, to, atLeast: 0.95 })),
    },
    http2: {
      title: '1 KB GET over HTTP/2, 32 in flight',
      unit: 'req/s',
      turns: SHORT_TURNS,
      jobs: jobs([UNDICI, 'got', 'undici.request'], { ...small, setting: http2 }),
      ratios: ['got', 'undici.request'].map((to) => ({ of: UNDICI, to })),
    },
    json: {
      title: '10 MB JSON response',
      unit: 'req/s',
      turns: LONG_TURNS,
      jobs: jobs(EVERYONE, {
        ...small,
        path: 'large.json',
        expected: LARGE_ITEMS,
        inFlight: 1,
      }),
      ratios: onBoth('undici.request', { atLeast: 0.9 }),
    },
    upload: {
      title: '1 GiB multipart upload, with progress',
      unit: 'MiB/s',
      jobs: jobs([AXIOS, UNDICI, 'axios', 'node:http pipe'], { ...transfer, direction: 'upload', setting: sink }),
      ratios: onBoth('node:http pipe', { atLeast: 0.95, memoryUnder: 100 }),
    },
    download: {
      title: '1 GiB download to disk, with progress',
      unit: 'MiB/s',
      jobs: jobs([AXIOS, UNDICI, 'node:http pipe', 'node:http pipe, fsync'], {
        ...transfer,
        direction: 'download',
        setting: plain,
      }),
      ratios: [...onBoth('node:http pipe', { atLeast: 0.75, memoryWithin: 30 }), ...onBoth('node:http pipe, fsync')],
    },
    stream: {
      title: '1 GiB stream',
      unit: 'MiB/s',
      jobs: jobs([AXIOS, UNDICI, 'node:http'], { ...transfer, direction: 'stream', setting: plain }),
      ratios: onBoth('node:http', { memoryWithin: 30 }),
    },
    import: {
      title: 'Import',
      unit: 'ms',
      repeats: 3,
      jobs: jobs(['http-session-manager', 'axios', 'got', 'ky', 'undici'], { kind: 'importOnly', setting: plain }),
      ratios: [{ of: 'http-session-manager', to: 'axios', atMost: 1.15 }],
    },
    ready: {
      title: 'Import and make a client, which is when we load axios or undici',
      unit: 'ms',
      repeats: 3,
      jobs: jobs([AXIOS, UNDICI, 'axios'], { kind: 'load', setting: plain }),
      ratios: onBoth('axios', { atMost: 1.15 }),
    },
  };
}
