import { CredentialStorage } from 'http-session-manager';
import { failureOf } from '../../support/manager';
import { keyvStore } from '../oauth2/provider';

const space = { origin: 'https://example.com' };
const storeHolding = (value) => ({ get: async () => value, set: async () => false, delete: async () => false });

test('a set that gives false is a failure', async () => {
  const storage = new CredentialStorage(storeHolding(undefined));

  expect((await failureOf(storage.set(space, { username: 'u', password: 'p' }))).code).toBe('ERR_STORAGE');
});

test('a delete that gives false is no failure if there was nothing to delete', async () => {
  const store = keyvStore();

  await new CredentialStorage(store).delete(space);

  expect(store.values.size).toBe(0);
});

test.each([
  ['the value is still there', '{}'],
  ['the store is down', undefined],
])('a delete that gives false is a failure if %s', async (_, value) => {
  expect((await failureOf(new CredentialStorage(storeHolding(value)).delete(space))).code).toBe('ERR_STORAGE');
});
