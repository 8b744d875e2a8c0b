import { HTTPSessionManager, JSONRequestSerializer, SecurityPolicy } from 'http-session-manager';
import { closing, setUp } from '../../support/manager';
import { serve } from '../../support/server';

test('a copy is of the same subclass, with the settings as they stand and an empty queue', async () => {
  const server = await serve();
  class API extends HTTPSessionManager {
    tenant = 'first';
    self = () => this;
    constructor() {
      super({ baseURL: server.url, requestSerializer: new JSONRequestSerializer(), query: { v: 1 } });
      this.requestSerializer.setBearerAuthorization('initial');
    }
  }
  const original = closing(new API().on('taskStart', () => {}));
  original.requestSerializer.setBearerAuthorization('current');
  original.securityPolicy = new SecurityPolicy();
  original.queue.maxConcurrent = 2;
  original.tenant = 'second';
  original.queue.suspend();
  original.get('waiting');

  const copy = closing(original.copy());
  expect(copy).toBeInstanceOf(API);
  expect(copy.self()).toBe(copy);
  expect(copy.securityPolicy).toBe(original.securityPolicy);
  expect([copy.tenant, copy.queue.tasks, copy.queue.maxConcurrent, copy.eventNames()]).toEqual(['second', [], 2, []]);
  await copy.post('x', { a: 1 });
  expect(server.requests).toMatchObject([
    { url: '/x?v=1', text: '{"a":1}', headers: { authorization: 'Bearer current' } },
  ]);
});

test('changing or closing a copy leaves the original alone', async () => {
  const { api, requests } = await setUp();
  const copy = api.copy();
  copy.requestSerializer.setHeader('X-Copy', 'yes');
  copy.responseSerializer.acceptableStatusCodes = [500];
  await copy.close();
  await api.get('x');
  expect(requests[0].headers).not.toHaveProperty('x-copy');
});

test('overrides win, even over a header on the serializer', async () => {
  const { api, server } = await setUp(undefined, { headers: { 'X-Kept': 'yes' } });
  api.requestSerializer.setBearerAuthorization('ann');
  await closing(api.copy({ baseURL: `${server.url}/v2`, headers: { Authorization: 'Bearer bob' } })).get('x');
  expect(server.requests).toMatchObject([{ url: '/v2/x', headers: { authorization: 'Bearer bob', 'x-kept': 'yes' } }]);
  expect(() => api.copy({ timout: 1 })).toThrow(/"timeout"/);
});

test("a constructor's argument that was kept in a field is carried over, and one that is needed is a clear error", () => {
  class Keeps extends HTTPSessionManager {
    constructor(readonly config) {
      super({ baseURL: config.url });
    }
  }
  class Needs extends HTTPSessionManager {
    constructor(name) {
      super(`https://${name.toLowerCase()}.example.com`);
    }
  }
  const copy = new Keeps({ url: 'https://a.example.com' }).copy();
  expect([copy.config, copy.baseURL.host]).toEqual([{ url: 'https://a.example.com' }, 'a.example.com']);
  expect(() => new Needs('A').copy()).toThrow(/could not make another Needs/);
});
