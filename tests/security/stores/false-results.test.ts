import { CredentialStorage } from 'http-session-manager';
import { failureOf } from '../../support/manager';

const space = { origin: 'https://example.com' };
const storeHolding = (value) => ({ get: async () => value, set: async () => false, delete: async () => false });

test('a set that gives false is a failure', async () => {
  const storage = new CredentialStorage(storeHolding(undefined));

  expect((await failureOf(storage.set(space, { username: 'u', password: 'p' }))).code).toBe('ERR_STORAGE');
});

test('a delete that gives false is a failure only if the value is still there', async () => {
  await expect(new CredentialStorage(storeHolding(undefined)).delete(space)).resolves.toBeUndefined();
  expect((await failureOf(new CredentialStorage(storeHolding('{}')).delete(space))).code).toBe('ERR_STORAGE');
});
