import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import {
  HTTPRequest,
  HTTPRequestSerializer,
  HTTPSessionManager,
  JSONResponseSerializer,
  OAuth1SessionManager,
} from 'http-session-manager';
import { afterTest } from '../../support/cleanup';
import { closing, failureOf, managerFor, setUp } from '../../support/manager';
import { json, redirect, reply, serve } from '../../support/server';
import { tempFolder } from '../../support/temp';
import { collect } from '../streaming/collect';

const OVERRIDES = {
  'dataTask with options and a request of its own': (Base) =>
    class extends Base {
      dataTask({ method, url, headers }, { signal } = {}) {
        return super.dataTask(new HTTPRequest({ method, url, headers }), { signal, timeout: 5000 });
      }
    },
  'request with options of its own': (Base) =>
    class extends Base {
      request(method, path, parameters, { headers } = {}) {
        return super.request(method, path, parameters, { headers });
      }
    },
  'request with a call of its own beside it': (Base) =>
    class extends Base {
      request(...call) {
        const task = super.request(...call);
        super.request('GET', 'beside').cancel();
        return task;
      }
    },
};

describe.each(Object.entries(OVERRIDES))('under an override of %s', (_, extend) => {
  async function setUpOverridden(handler, options = {}) {
    const server = await serve(handler);
    return { server, api: closing(new (extend(HTTPSessionManager))({ baseURL: server.url, ...options })) };
  }

  test('a download saves its file, and so does its retry', async () => {
    const { api } = await setUpOverridden([reply(503), reply(200, {}, 'whole')]);
    const file = join(tempFolder(), 'a');
    const task = api.download('a', file);
    await failureOf(task);
    expect([(await task.retry()).data, readFileSync(file, 'utf8')]).toEqual([file, 'whole']);
  });

  test('a poll waits, and a stream streams', async () => {
    const { api } = await setUpOverridden([reply(202), json('done')]);
    expect((await api.poll('job', null, { interval: 10 })).data).toBe('done');
    expect(await text((await api.stream('a')).data)).toBe('"done"');
  });

  test("a page on another origin gets none of an interceptor's secrets", async () => {
    const other = await serve();
    const interceptors = [(request, next) => next(request.withHeader('x-key', 'secret'))];
    const { api } = await setUpOverridden(json([], 200, { link: `<${other.url}>; rel="next"` }), { interceptors });
    await collect(api.paginate('rows'));
    expect(other.requests.map(({ headers }) => headers['x-key'])).toEqual([undefined]);
  });

  test('an OAuth 1 token request is signed as one, and read as one', async () => {
    const server = await serve([
      reply(200, {}, 'oauth_token=t&oauth_token_secret=s&oauth_callback_confirmed=true'),
      reply(401),
    ]);
    const options = { baseURL: server.url, consumerKey: 'k', consumerSecret: 's' };
    const api = closing(new (extend(OAuth1SessionManager))(options));
    expect((await api.fetchRequestToken({ path: 'token' })).token).toBe('t');
    expect(server.requests[0].headers.authorization).toContain('oauth_callback="oob"');
    expect((await failureOf(api.fetchRequestToken({ path: 'token' }))).code).toBe('ERR_AUTH');
  });
});

test('an override of request may chain on its task, and is told if it both waits and drops the options', async () => {
  const server = await serve([reply(202), json('done')]);
  class Chaining extends HTTPSessionManager {
    request(...call) {
      return super.request(...call).then(({ data }) => data);
    }
  }
  class Late extends HTTPSessionManager {
    async request(method, path) {
      await null;
      return super.request(method, path);
    }
  }
  expect(await closing(new Chaining(server.url)).poll('job', null, { interval: 10 })).toBe('done');
  expect((await failureOf(closing(new Late(server.url)).poll('job'))).code).toBe('ERR_INVALID_CONFIG');
});

test("an override of request that chains, and makes a call beside it, does not hand that call a download's work", async () => {
  const server = await serve(({ url }, response) => reply(200, {}, url)(undefined, response));
  class Logging extends HTTPSessionManager {
    request(...call) {
      const before = super.request('POST', 'log');
      const own = super.request(...call);
      return Promise.all([before, super.request('POST', 'log')]).then(() => own);
    }
  }
  const file = join(tempFolder(), 'a');
  const { data } = await closing(new Logging(server.url)).download('file', file);
  expect([data, readFileSync(file, 'utf8')]).toEqual([file, '/file']);
});

test('pages follow links under an override of request that chains, and one that waits and drops the options is told', async () => {
  const server = await serve(({ url }, response) =>
    json(url, 200, url === '/1' ? { link: '</2>; rel="next"' } : {})(undefined, response),
  );
  class Chaining extends HTTPSessionManager {
    request(...call) {
      return super.request(...call).finally(() => {});
    }
  }
  class Late extends HTTPSessionManager {
    request(method, path, parameters) {
      return Promise.resolve().then(() => super.request(method, path, parameters));
    }
  }
  const pagesOf = async (Client, options?) => {
    const { items, error } = await collect(closing(new Client(server.url)).paginate('1', null, options));
    return [items.map(({ data }) => data), error?.code];
  };
  expect(await pagesOf(Chaining)).toEqual([['/1', '/2'], undefined]);
  expect(await pagesOf(Late)).toEqual([['/1'], 'ERR_INVALID_CONFIG']);
  expect(await pagesOf(Late, { next: () => ({ p: 2 }), maxPages: 2 })).toEqual([['/1', '/1?p=2'], undefined]);
});

describe('an async override of request that signs in, changes the path, and tries again after a 401', () => {
  class SigningIn extends HTTPSessionManager {
    async request(method, path, parameters, options) {
      const send = async () => {
        const { data: token } = await super.request('POST', 'login');
        const moved = typeof path === 'string' ? `v2/${path}` : path;
        return super.request(method, moved, parameters, { ...options, headers: { ...options.headers, token } });
      };
      return send().catch(send);
    }
  }
  async function clientOf(...answers) {
    const { url } = await serve((request, response) =>
      (request.url === '/login' ? json('t') : answers.shift())(request, response),
    );
    return closing(new SigningIn(url));
  }

  test('still downloads, streams and polls', async () => {
    const [file, whole] = [join(tempFolder(), 'a'), reply(200, {}, 'whole')];
    await (await clientOf(reply(401), whole)).download('a', file);
    expect(readFileSync(file, 'utf8')).toBe('whole');
    expect(await text((await (await clientOf(reply(401), whole)).stream('a')).data)).toBe('whole');
    const api = await clientOf(reply(401), reply(202), json('done'));
    expect((await api.poll('job', null, { interval: 10 })).data).toBe('done');
  });

  test('still follows links', async () => {
    const api = await clientOf(json(1, 200, { link: '<2>; rel="next"' }), json(2));
    expect((await collect(api.paginate('1'))).items.map(({ data }) => data)).toEqual([1, 2]);
  });
});

test('task.retry() passes through dataTask, with what the override was first given', async () => {
  const server = await serve();
  let count = 0;
  class Numbering extends HTTPSessionManager {
    dataTask(request, options) {
      return super.dataTask(request.with({ url: `${request.url}/${++count}` }), options);
    }
  }
  const task = closing(new Numbering(server.url)).get('x');
  await task;
  await task.retry();
  expect(server.requests.map(({ url }) => url)).toEqual(['/x/1', '/x/2']);
});

describe('options that are the methods and getters of a class are obeyed', () => {
  test('on a call of any kind', async () => {
    class Options {
      #log = [];
      static logOf = (options) => options.#log;
      get headers() {
        return { 'x-from': 'getter' };
      }
      onSuccess({ status }) {
        this.#log.push(status);
      }
      onFailure({ code }) {
        this.#log.push(code);
      }
    }
    const { api, requests } = await setUp();
    const options = new Options();
    await api.get('x', null, options);
    await api.poll('x', null, options);
    await api.download('x', join(tempFolder(), 'a'), options);
    await text((await api.stream('x', null, options)).data);
    await collect(api.paginate('x', null, options));
    await failureOf(api.get(7, null, options));
    expect(Options.logOf(options)).toEqual([200, 200, 200, 200, 200, 'ERR_INVALID_REQUEST']);
    expect(requests.map(({ headers }) => headers['x-from'])).toEqual(Array(5).fill('getter'));
  });

  test.each(['call', 'manager', 'defaults'])('in a policy on the %s', async (level) => {
    class Policy {
      #answer = false;
      shouldFollow() {
        return this.#answer;
      }
    }
    const options = { redirect: new Policy() };
    if (level === 'defaults') HTTPSessionManager.defaults = options;
    afterTest(() => (HTTPSessionManager.defaults = {}));
    const { api, requests } = await setUp([redirect(302, '/y'), json(1)], level === 'manager' ? options : {});
    expect((await failureOf(api.get('x', null, level === 'call' ? options : {}))).code).toBe('ERR_STATUS');
    expect(requests).toHaveLength(1);
  });

  test('on a manager and its serializers', async () => {
    const { url, requests } = await serve(json(1));
    class Encoding {
      encodeQuery() {
        return 'own';
      }
    }
    class Decoding {
      #step = 1;
      reviver(_, value) {
        return value + this.#step;
      }
    }
    class Options {
      get requestSerializer() {
        return new HTTPRequestSerializer(new Encoding());
      }
      get responseSerializer() {
        return new JSONResponseSerializer(new Decoding());
      }
    }
    const api = closing(new HTTPSessionManager(new Options()));
    expect([(await api.get(url, { a: 1 })).data, requests[0].url]).toEqual([2, '/?own']);
  });
});

describe('close() from onStart', () => {
  test.each([
    ['at once', async () => {}],
    ['after a wait', () => new Promise((resolve) => setTimeout(resolve, 5))],
  ])('may be awaited %s: the other tasks finish first, then its own', async (_, wait) => {
    const { api, requests } = await setUp(undefined, { maxConcurrentTasks: 1 });
    const onStart = () => wait().then(() => api.close());
    await Promise.all([api.get('closer', null, { onStart }), api.get('second', null, { onStart }), api.get('third')]);
    expect(requests.map(({ url }) => url)).toEqual(['/third', '/second', '/closer']);
  });

  test('waits for that task too if it is not awaited, and so does a close() from elsewhere', async () => {
    const { url } = await serve();
    const [first, second] = [managerFor(url), managerFor(url)];
    let closed;
    const task = first.get('x', null, { onStart: () => void (closed = first.close().then(() => task.state)) });
    await task;
    expect(await closed).toBe('completed');

    const slow = second.get('x', null, { onStart: () => new Promise((resolve) => setTimeout(resolve, 30)) });
    await new Promise((resolve) => second.once('taskStart', resolve));
    await second.close();
    expect(slow.state).toBe('completed');
  });
});
