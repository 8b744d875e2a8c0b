import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, statSync, symlinkSync, truncateSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { buildSync } from 'esbuild';
import { ROOT } from '../support/run-program';
import { serve } from '../support/server';
import { tempFile, tempFolder } from '../support/temp';

const MiB = 2 ** 20;
const GiB = 2 ** 30;
/** The collector's timing moves one run's peak by up to 35 MiB. The benchmark compares medians, more strictly. */
const MARGIN = 64 * MiB;

jest.setTimeout(180_000);

// The library is compiled beforehand, since a TypeScript loader in the child would be counted as its memory.
let compiled: string;

beforeAll(() => {
  compiled = mkdtempSync(join(tmpdir(), 'compiled-library-'));
  symlinkSync(join(ROOT, 'node_modules'), join(compiled, 'node_modules'));
  const entryPoints = ['index', 'undici'].map((name) => `export * from './lib/${name}';`);
  const stdin = { contents: entryPoints.join(''), resolveDir: ROOT };
  buildSync({ stdin, bundle: true, packages: 'external', platform: 'node', outfile: join(compiled, 'lib.js') });
});

afterAll(() => rmSync(compiled, { recursive: true, force: true }));

async function gibibyte({ method }, response) {
  if (method === 'HEAD') return void response.end();
  const block = Buffer.alloc(MiB);
  response.writeHead(200, { 'content-length': GiB });
  for (let sent = 0; sent < GiB; sent += MiB) if (!response.write(block)) await once(response, 'drain');
  response.end();
}

function countBody({ raw }, response) {
  let size = 0;
  raw.on('data', (chunk) => (size += chunk.length)).on('end', () => response.end(String(size)));
}

describe.each(['axios', 'undici'])('on %s, a process stays small', (transport) => {
  /** Runs `work` as the body of an async function. The peak is Linux's VmHWM: maxRSS would begin at the parent's. */
  async function run(url: string, work: string) {
    const script = `
      const transport = ${transport === 'undici'} ? new (require('./lib').UndiciTransport)() : undefined;
      const api = new (require('./lib').HTTPSessionManager)({ baseURL: '${url}', proxy: false, transport });
      (async () => { ${work} })().then((result) => {
        const peak = /VmHWM:\\s*(\\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'))[1] * 1024;
        console.log(JSON.stringify({ result, peak }));
        return api.close();
      });`;
    const { stdout } = await promisify(execFile)(process.execPath, ['-e', script], { cwd: compiled, timeout: 170_000 });
    return JSON.parse(stdout);
  }

  /** The peak of a process that has the same code loaded, but reads the body with node:http alone. */
  async function barePeak(url: string) {
    const work = `
      await api.head('/');
      for await (const _ of (await events.once(http.get('${url}'), 'response'))[0]);`;
    return (await run(url, work)).peak;
  }

  test('through a multipart upload of 1 GiB', async () => {
    const file = tempFile('sparse.bin', '');
    truncateSync(file, GiB);
    const { url } = await serve(countBody, { readBody: false });
    const { result, peak } = await run(
      url,
      `const multipart = (form) => form.appendFile('file', ${JSON.stringify(file)});
      return Number((await api.post('/', null, { multipart, onUploadProgress() {} })).data);`,
    );
    expect(result).toBeGreaterThan(GiB);
    expect(peak).toBeLessThan(128 * MiB);
  });

  test('through a download of 1 GiB', async () => {
    const file = join(tempFolder(), 'large.bin');
    const { url } = await serve(gibibyte);
    const { peak } = await run(url, `await api.download('/', ${JSON.stringify(file)}, { onDownloadProgress() {} });`);
    expect(statSync(file).size).toBe(GiB);
    expect(peak).toBeLessThan((await barePeak(url)) + MARGIN);
  });

  test('through a stream of 1 GiB', async () => {
    const { url } = await serve(gibibyte);
    const { result, peak } = await run(
      url,
      `let size = 0;
      for await (const chunk of (await api.stream('/')).data) size += chunk.length;
      return size;`,
    );
    expect(result).toBe(GiB);
    expect(peak).toBeLessThan((await barePeak(url)) + MARGIN);
  });
});
