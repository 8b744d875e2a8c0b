import { execFileSync, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { afterTest } from '../../support/cleanup';
import { ROOT } from '../../support/run-program';

export const SERVER = '192.0.2.2:8080';

const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };

/**
 * Two new network namespaces joined by a link: one has a listener on `SERVER`, and the other runs programs. They have
 * no names and lead nowhere else, so they go with their last process and the machine's own network is never touched.
 */
export async function linkedNamespaces(clientInterface: string) {
  const client = await holdOpen(['unshare', '--user', '--map-root-user', '--net'], '');
  const server = await holdOpen([...inside(client), 'unshare', '--net'], 'net.createServer().listen(8080);');
  const ip = (holder: ChildProcess, command: string) => {
    const [program, ...args] = [...inside(holder), 'ip', ...command.split(' ')];
    execFileSync(program, args, { env });
  };
  ip(client, `link add ${clientInterface} type veth peer name far netns ${server.pid}`);
  ip(client, `address add 192.0.2.1/24 dev ${clientInterface}`);
  ip(server, 'address add 192.0.2.2/24 dev far');
  ip(client, 'link set lo up');
  ip(client, `link set ${clientInterface} up`);
  ip(server, 'link set far up');
  return {
    onClient: (command: string) => ip(client, command),
    onServer: (command: string) => ip(server, command),
    /** Starts `source`, in which `hsm` is the library, on the client's side. */
    run: (source: string) => start(inside(client), `const hsm = require('./lib/index.ts'); ${source}`),
  };
}

function inside({ pid }: ChildProcess) {
  return ['nsenter', `--target=${pid}`, '--user', '--net', '--preserve-credentials'];
}

/** Resolves only once the process is in its namespace, so that `inside` can never lead to this process's own. */
async function holdOpen(launcher: string[], source: string) {
  const { child, nextLine } = start(launcher, `${source} process.stdin.resume(); console.log('ready');`);
  if ((await nextLine()) !== 'ready') throw new Error('No network namespace could be made. See the error above.');
  return child;
}

function start([program, ...args]: string[], source: string) {
  const node = [process.execPath, '--require', 'tsx/cjs', '-e', source];
  const child = spawn(program, [...args, ...node], { cwd: ROOT, env, stdio: ['pipe', 'pipe', 'inherit'] });
  const closed = once(child, 'close');
  afterTest(() => (child.kill('SIGKILL'), closed));
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  /** Undefined once the program has ended. */
  const nextLine = async (): Promise<string | undefined> => (await lines.next()).value;
  return { child, nextLine };
}
