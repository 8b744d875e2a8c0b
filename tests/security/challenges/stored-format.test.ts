import { CredentialStorage, MemoryCredentialStore } from 'http-session-manager';
import entries from '../../fixtures/password/version-1.json';

test('passwords that were stored in version 1 are found under their origin and realm', async () => {
  const store = new MemoryCredentialStore();
  for (const [key, value] of Object.entries(entries)) await store.set(key, value);
  const storage = new CredentialStorage(store);

  expect(await storage.get({ origin: 'https://example.com', realm: 'any' })).toEqual({
    username: 'guest',
    password: 'fixture',
  });
  expect(await storage.get({ origin: 'https://example.com:8443', realm: 'staff only' })).toEqual({
    username: 'ci',
    password: 'pässwörd',
  });
});
