import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { LOADER, ROOT } from '../support/run-program';
import { json, serve } from '../support/server';

/** Runs `work` in a process that may have 128 descriptors open, with `manager(url)` at hand. */
async function runStarved(transport, work) {
  const script = `
    const { HTTPSessionManager } = require('./lib/index.ts');
    const transport = () => (${transport === 'undici'} ? new (require('./lib/undici.ts').UndiciTransport)() : undefined);
    const manager = (baseURL, connection) => new HTTPSessionManager({ baseURL, connection, transport: transport() });
    const outcomes = async (tasks) => [...new Set((await Promise.allSettled(tasks)).map((each) => each.reason?.message ?? 'ok'))];
    const many = (count, start) => Array.from({ length: count }, start);
    (async () => { ${work} })().then((result) => console.log(JSON.stringify(result)));`;
  const command = ['-c', 'ulimit -n 128 && exec "$@"', 'sh', process.execPath, '--require', LOADER, '-e', script];
  return JSON.parse((await promisify(execFile)('sh', command, { cwd: ROOT, timeout: 25_000 })).stdout);
}

describe.each(['axios', 'undici'])('on %s, with too few descriptors', (transport) => {
  test('every call succeeds once: by name, to a server that closes, and past idle connections elsewhere', async () => {
    const [keeping, closing] = [await serve(), await serve(json(1, 200, { connection: 'close' }))];
    const result = await runStarved(
      transport,
      `const [first, second] = [manager('${keeping.url}', { keepAlive: Infinity }), manager('http://localhost:${closing.port}')];
      return [await outcomes(many(500, () => first.post('x'))), await outcomes(many(300, () => second.post('x')))];`,
    );
    expect([result, keeping.requests.length, closing.requests.length]).toEqual([[['ok'], ['ok']], 500, 300]);
  });

  test('a package that is first needed during the shortage still loads', async () => {
    const { url } = await serve((_request, response) => response.setHeader('content-type', 'text/xml').end('<a/>'));
    const result = await runStarved(
      transport,
      `const api = manager('${url}');
      const responseSerializer = new (require('./lib/index.ts').XMLResponseSerializer)();
      return outcomes(many(200, () => api.get('x', null, { responseSerializer })));`,
    );
    expect(result).toEqual(['ok']);
  });

  test('a call fails if other code holds them all', async () => {
    const { url } = await serve();
    const result = await runStarved(
      transport,
      `const [api, held] = [manager('${url}'), []];
      try { for (;;) held.push(fs.openSync('/dev/null')); } catch {}
      return outcomes(many(3, () => api.get('x'))).finally(() => held.forEach((each) => fs.closeSync(each)));`,
    );
    expect(result).toEqual([expect.stringContaining('EMFILE')]);
  });
});
