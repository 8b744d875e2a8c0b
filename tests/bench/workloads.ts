import { FILE_SIZE, LARGE_ITEMS, listing, SMALL_ITEMS } from './servers';

const [AXIOS, UNDICI] = ['ours, axios', 'ours, undici'];
const EVERYONE = [AXIOS, UNDICI, 'axios', 'got', 'ky', 'fetch', 'node:http', 'undici.request'];

const smallTargets = [
  ...['axios', 'got', 'ky'].map((rival) => ({ of: AXIOS, to: rival, atLeast: 1.5 })),
  { of: UNDICI, to: 'undici.request', atLeast: 0.8 },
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
    inFlight: 32,
    warmUp: 2000,
    duration: 1500,
  };
  const pinned = (client) => ({ ...small, client, setting: { ...secure, pin } });
  const transfer = { kind: 'transfer', size: FILE_SIZE };
  return {
    'get-1': {
      title: '1 KB GET, 1 in flight',
      unit: 'req/s',
      jobs: jobs(EVERYONE, { ...small, inFlight: 1 }),
      ratios: smallTargets,
    },
    'get-32': { title: '1 KB GET, 32 in flight', unit: 'req/s', jobs: jobs(EVERYONE, small), ratios: smallTargets },
    post: {
      title: '1 KB JSON POST, 32 in flight',
      unit: 'req/s',
      jobs: jobs(EVERYONE, { ...small, json: listing(SMALL_ITEMS) }),
      ratios: smallTargets,
    },
    tls: {
      title: '1 KB GET over TLS, 32 in flight',
      unit: 'req/s',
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
      jobs: jobs([UNDICI, 'got', 'undici.request'], { ...small, setting: http2 }),
      ratios: ['got', 'undici.request'].map((to) => ({ of: UNDICI, to })),
    },
    json: {
      title: '10 MB JSON reply',
      unit: 'req/s',
      jobs: jobs(EVERYONE, {
        ...small,
        path: 'large.json',
        expected: LARGE_ITEMS,
        inFlight: 1,
        warmUp: 500,
        duration: 2500,
      }),
      ratios: onBoth('undici.request', { atLeast: 0.9 }),
    },
    upload: {
      title: '1 GiB multipart upload, with progress',
      unit: 'MiB/s',
      jobs: jobs([AXIOS, UNDICI, 'axios', 'node:http pipe'], { ...transfer, direction: 'upload', setting: sink }),
      ratios: onBoth('node:http pipe', { atLeast: 0.75, memoryUnder: 150 }),
    },
    download: {
      title: '1 GiB download to disk, with progress',
      unit: 'MiB/s',
      jobs: jobs([AXIOS, UNDICI, 'node:http pipe', 'node:http pipe, fsync'], {
        ...transfer,
        direction: 'download',
        setting: plain,
      }),
      ratios: [...onBoth('node:http pipe', { atLeast: 0.75, memoryUnder: 150 }), ...onBoth('node:http pipe, fsync')],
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
