import { KeychainCredentialStore } from 'http-session-manager/keychain';
import { failureOf } from '../../support/manager';

// No test here may reach the keychain of whoever runs it.
jest.mock('@napi-rs/keyring', () => {
  throw new Error('Cannot find native binding.');
});

test.each([
  [undefined, '"service" must be a name'],
  [{}, '"service" must be a name'],
  [{ service: '' }, '"service" must be a name'],
  ['photos', 'must be an object'],
  [{ servise: 'photos' }, 'Did you mean "service"?'],
])('the options %j are refused', (options, advice) => {
  expect(() => new KeychainCredentialStore(options)).toThrow(advice);
});

test.each([
  ['', 'value'],
  ['a\0b', 'value'],
  ['\ud83d', 'value'],
  ['key', '\ud83d'],
])('the key %j with the value %j is refused, since a keychain could alter it', async (key, value) => {
  const error = await failureOf(new KeychainCredentialStore({ service: 'photos' }).set(key, value));

  expect(error).toMatchObject({ code: 'ERR_INVALID_CONFIG', message: expect.stringContaining('well-formed') });
});

test('a package that will not load is reported at first use, with the cause', async () => {
  const store = new KeychainCredentialStore({ service: 'photos' });

  expect(await failureOf(store.get('token'))).toMatchObject({
    code: 'ERR_STORAGE',
    message: expect.stringContaining('npm install @napi-rs/keyring'),
    cause: { message: 'Cannot find native binding.' },
  });
});
