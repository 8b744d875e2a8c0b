import { RedisCredentialStore, RedisRateLimiter } from 'http-session-manager/redis';

// What they do with a server is in tests/interop.
const client = { get: jest.fn(), set: jest.fn(), del: jest.fn(), eval: jest.fn() };
const limiter = (options) => () => new RedisRateLimiter(client, options);

test.each([
  ['a promise of a client', () => new RedisCredentialStore(Promise.resolve(client) as never), 'await it'],
  ['a lease of 0', () => new RedisCredentialStore(client, { lease: 0 }), '"lease" must be'],
  ['no options', limiter(undefined), 'the options must be an object'],
  ['no key', limiter({ requests: 1, per: 1 }), '"key" must be'],
  ['no window', limiter({ key: 'k', requests: 1 }), '"per" must be'],
])('%s is refused at set-up', (_, make, message) => {
  expect(make).toThrow(
    expect.objectContaining({ code: 'ERR_INVALID_CONFIG', message: expect.stringContaining(message) }),
  );
});

test('text that Redis could not give back is refused', async () => {
  await expect(new RedisCredentialStore(client).set('a', '\ud83d')).rejects.toThrow('well-formed Unicode');
  expect(client.set).not.toHaveBeenCalled();
});
