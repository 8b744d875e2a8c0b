import { drip } from '../../support/drip';
import { runProgram } from '../../support/run-program';
import { reply, serve, type Handler } from '../../support/server';

const UNDICI = "new (require('./lib/undici.ts').UndiciTransport)()";

// On undici, since axios loads it to see what it supports.
test("nothing of Node's fetch is loaded until the first call", async () => {
  const { url } = await serve();
  const { stdout } = await runProgram(`
      const isLoaded = () => process.moduleLoadList.some((name) => name.includes('deps/undici'));
      const fetch = hsm.createFetch(new hsm.HTTPSessionManager({ baseURL: '${url}', transport: ${UNDICI} }));
      const made = isLoaded();
      await fetch('a');
      console.log(made, isLoaded());`);
  expect(stdout).toBe('false true\n');
});

// As @hono/node-server does. It takes what its own class was made with for the whole response.
test("a response is not of a class that a server has put in the platform's place", async () => {
  const { url } = await serve(reply(404, {}, 'body'));
  const { stdout } = await runProgram(`
      const Platform = Response;
      Object.defineProperty(globalThis, 'Response', { value: class extends Platform {} });
      const response = await hsm.createFetch(new hsm.HTTPSessionManager())('${url}');
      console.log(response instanceof Platform, response instanceof Response);`);
  expect(stdout).toBe('true false\n');
});

test("a response can be read under a polyfill's Response that knows no web streams", async () => {
  const { url } = await serve(reply(200, {}, 'body'));
  const { stdout } = await runProgram(`
      globalThis.Response = class {
        #body;
        constructor(body) { this.#body = body ? Buffer.from(String(body)) : null; }
        get body() { return this.#body; }
      };
      const response = await hsm.createFetch(new hsm.HTTPSessionManager({ transport: ${UNDICI} }))('${url}');
      console.log(await response.text().catch(String));`);
  expect(stdout).toBe('body\n');
});

describe.each([
  ['axios', 'undefined'],
  ['undici', UNDICI],
])('on %s', (_, transport) => {
  const run = async (handler, source) => {
    const { url } = await serve(handler);
    return runProgram(`
      const api = new hsm.HTTPSessionManager({ baseURL: '${url}', transport: ${transport}, timeout: { idle: 0 } });
      ${source}`);
  };

  test('it can be the global fetch, and still reads data: and blob: URLs', async () => {
    const source = `
      globalThis.fetch = hsm.createFetch(api);
      for (const url of ['a', 'data:,data', URL.createObjectURL(new Blob(['blob']))])
        console.log(await (await fetch(url)).text());`;
    expect(await run(reply(200, {}, 'http'), source)).toEqual({ code: 0, stdout: 'http\ndata\nblob\n', stderr: '' });
  });

  test('an abandoned body is cancelled once it is collected, but one that is being read is not', async () => {
    const source = `
      const fetch = hsm.createFetch(api);
      setInterval(gc, 20).unref();
      await (async () => {
        await fetch('unread');
        await (await fetch('begun')).body.getReader().read();
        (await fetch('cloned')).clone();
      })();
      const { body } = await fetch('short');
      const texts = [fetch('short').then((response) => response.text()), new Response(body).text()];
      console.log((await Promise.all(texts)).map((text) => text.length).join());`;
    const handler: Handler = (request, response) =>
      drip(10, request.url === '/short' ? 30 : Infinity)(request, response);
    expect(await run(handler, source)).toEqual({ code: 0, stdout: '30,30\n', stderr: '' });
  });

  test("a Request's signal still aborts the body after a collection", async () => {
    const source = `
      const aborter = new AbortController();
      const response = await hsm.createFetch(api)(new Request(api.baseURL, { signal: aborter.signal }));
      setTimeout(() => (gc(), aborter.abort('why')), 20);
      await response.text().catch(console.log);`;
    expect(await run(drip(10), source)).toEqual({ code: 0, stdout: 'why\n', stderr: '' });
  });
});
