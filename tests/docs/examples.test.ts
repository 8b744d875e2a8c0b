import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { progressBar } from '../../docs/examples/photos/progress-bar';
import { LOADER, ROOT } from '../support/run-program';
import { closedPortURL, json, reply, serve } from '../support/server';

const TIME_LIMIT = 45_000;

jest.setTimeout(TIME_LIMIT + 10_000);

/** Runs a program to its own end. One that has to be killed has the signal's name as its `exit`. */
function run(command: string, args: string[], env = {}) {
  const options = { cwd: ROOT, env: { ...process.env, ...env }, timeout: TIME_LIMIT };
  return new Promise<{ exit: unknown; stdout: string; stderr: string }>((resolve) => {
    execFile(command, args, options, (error, stdout, stderr) => {
      resolve({ exit: error ? (error.signal ?? error.code) : 0, stdout, stderr });
    });
  });
}

const npmStart = (args: string[] = [], env = {}) => run('npm', ['start', '--silent', '--', ...args], env);
const runExample = (name: string, ...args: string[]) =>
  run(process.execPath, ['--require', LOADER, join('docs/examples', name), ...args]);

describe('the short examples', () => {
  const programs = readdirSync(join(ROOT, 'docs/examples')).filter((name) => name.endsWith('.ts'));

  test.each(programs)('%s prints something and ends by itself', async (name) => {
    const result = await runExample(name);

    expect(result).toEqual({ exit: 0, stdout: expect.stringMatching(/\S/), stderr: '' });
  });
});

describe('npm start', () => {
  let result;

  // A dead proxy in the environment must not spoil anyone's first run.
  beforeAll(async () => {
    result = await npmStart([], { https_proxy: await closedPortURL() });
  });

  test('ends by itself without complaint', () => {
    expect(result).toMatchObject({ exit: 0, stderr: '' });
  });

  test('shows each verb with what the server answered', () => {
    expect(result.stdout.split('\n').map((line) => line.trim().replace(/ +/g, ' '))).toEqual(
      expect.arrayContaining([
        "POST /v1/albums 201 { id: '1', title: 'Lake trip', shared: false }",
        "GET /v1/albums?title=Lake%20trip 200 [ { id: '1', title: 'Lake trip', shared: false } ]",
        'HEAD /v1/albums/1 200',
        "PUT /v1/albums/1 200 { id: '1', title: 'Lakes and hills', shared: false }",
        "PATCH /v1/albums/1 200 { id: '1', title: 'Lakes and hills', shared: true }",
        'DELETE /v1/albums/1 204',
      ]),
    );
  });

  test('shows a handled error with its decoded body', () => {
    expect(result.stdout).toMatch(/ERR_STATUS: GET \S+\/v1\/albums\/999: .*404/);
    expect(result.stdout).toContain("{ message: 'There is no album 999.' }");
  });

  test('uploads a whole photo, with a few plain lines of progress when piped', () => {
    const bars = result.stdout.match(/^ +\[[#-]+\].*$/gm);

    expect(bars.length).toBeLessThanOrEqual(4);
    expect(bars.at(-1)).toMatch(/\[#+\] 100%/);
    expect(result.stdout).not.toContain('\r');
    expect(result.stdout).toContain("filename: 'dawn.jpg', contentType: 'image/jpeg', bytes: 2097152");
  });

  test('runs over pinned https, and shows a wrong pin refused', () => {
    expect(result.stdout).toMatch(/^The photo API is at https:.* pinned to sha256\//);
    expect(result.stdout).toMatch(/ERR_PIN_MISMATCH: GET https:/);
  });

  test('shows reachability change as the server stops and starts', () => {
    expect(result.stdout.match(/(?<=The host is )\S+/g)).toEqual(['reachable', 'not-reachable', 'reachable']);
  });

  test('redraws one line of progress on a terminal', () => {
    let screen = '';
    const draw = progressBar({ isTTY: true, write: (text) => (screen += text) } as never);

    for (const completed of [1024, 2048]) draw({ completed, total: 2048, fraction: completed / 2048 });

    expect(screen).toMatch(/^\r +\[#{15}-{15}\] +50% +1 KiB\r +\[#{30}\] 100% +2 KiB\n$/);
  });
});

describe('npm start -- <url>', () => {
  // Only the first test goes through npm and tsx, which take far longer than the program.
  const start = (argument: string) => runExample('photos/main.ts', argument);

  test('hands the URL to the program, and ends with its exit code', async () => {
    const { url } = await serve(json({}, 503));

    expect(await npmStart([`${url}/a?b=1&c=2`])).toMatchObject({
      exit: 1,
      stderr: expect.stringContaining(`${url}/a`),
    });
  });

  test.each([
    ['JSON to any depth', json({ a: { b: { c: { d: ['deep'] } } } }), "d: [ 'deep' ]"],
    ['text in its charset', reply(200, { 'content-type': 'text/plain; charset=latin1' }, Buffer.of(0xe9)), 'é'],
    ['the size of anything else', reply(200, { 'content-type': 'image/png' }, Buffer.alloc(5)), '5 bytes'],
  ])('prints %s', async (_, handler, printed) => {
    const { url, requests } = await serve(handler);

    const result = await start(`${url}/things?page=2&sort=name`);

    expect(result).toEqual({ exit: 0, stdout: expect.stringContaining(printed), stderr: '' });
    expect(result.stdout).toMatch(/^200 OK\n/);
    expect(requests).toMatchObject([{ method: 'GET', url: '/things?page=2&sort=name' }]);
  });

  test.each([
    ['an error status', async () => (await serve(json({}, 503))).url, /^ERR_STATUS: GET .*503.*\n$/],
    ['a closed port', closedPortURL, /^ERR_NETWORK: GET .*\n$/],
    ['TLS to a plain port', async () => (await serve()).url.replace('http', 'https'), /^ERR_\w+: GET .*\n$/],
    ['text that is no URL', async () => 'albums', /^ERR_INVALID_REQUEST: .*not an absolute URL.*\n$/],
    ['an option', async () => '--help', /^Usage: .*\n$/],
  ])('reports %s in one line and exits with 1', async (_, argument, line) => {
    expect(await start(await argument())).toEqual({ exit: 1, stdout: '', stderr: expect.stringMatching(line) });
  });
});
