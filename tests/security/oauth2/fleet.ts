import { startProgram } from '../../support/run-program';
import { until } from '../../support/until';
import { CLIENT, gate, USER_TOKEN, type startProvider } from './provider';

type Provider = Awaited<ReturnType<typeof startProvider>>;

/** A process that makes one call with an expired token, and prints the token that worked. `setUp` declares `store`. */
export function startWorker({ tokenURL, baseURL }: Provider, setUp: string) {
  return startProgram(`
    ${setUp}
    const oauth = new hsm.OAuth2Authenticator({ ...${JSON.stringify({ tokenURL, ...CLIENT, token: USER_TOKEN })}, store });
    const api = new hsm.HTTPSessionManager({ baseURL: '${baseURL}', authenticators: [oauth] });
    console.log((await api.get('a')).data.token);
    await api.close();
    process.exit();
  `);
}

/** Four workers that all get their 401 at the same moment. */
export async function raceWorkers(provider: Provider, setUp: string) {
  const { opened, open } = gate();
  provider.onCall = (request, response) => {
    if (provider.calls.length === 4) open();
    void opened.then(() => provider.check(request, response));
  };
  return Promise.all([1, 2, 3, 4].map(() => startWorker(provider, setUp).finished));
}

/** Kills a worker in the middle of its token request, while it holds the lock. */
export async function killLockHolder(provider: Provider, setUp: string) {
  provider.holdTokens();
  const { child, finished } = startWorker(provider, setUp);
  await until(() => provider.asked.length === 1, 30_000);
  child.kill('SIGKILL');
  await finished;
  provider.onToken = provider.issue;
}

export const REFRESHED = { code: 0, stdout: 'access-1\n', stderr: '' };
