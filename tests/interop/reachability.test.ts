import { linkedNamespaces, SERVER } from './support/linked-namespaces';

const SHARED = 'hsm.ReachabilityManager.shared()';
const hostEvery = (interval: number) => `hsm.ReachabilityManager.forHost('${SERVER}', { interval: ${interval} })`;

/** A program that prints each change. It begins once the new link has come up. */
function printChanges(monitor: string) {
  return `
    const monitor = ${monitor};
    process.stdin.resume();
    ${SHARED}.waitUntilReachable().then(() => {
      ${SHARED}.stopMonitoring();
      monitor.on('change', (status) => console.log(status, String(monitor.connectionType))).startMonitoring();
    });
  `;
}

test.each([
  ['shared monitor', SHARED],
  // No check is due within the test, so only the change of interfaces can bring one on.
  ['host monitor', hostEvery(600_000)],
])('the %s follows a link that goes down and comes up', async (_, monitor) => {
  const link = await linkedNamespaces('wlan7');
  const { nextLine } = link.run(printChanges(monitor));
  expect(await nextLine()).toBe('reachable wifi');

  link.onClient('link set wlan7 down');
  expect(await nextLine()).toBe('not-reachable undefined');

  link.onClient('link set wlan7 up');
  expect(await nextLine()).toBe('reachable wifi');
});

test('the host monitor notices a host that goes silent while the link stays up', async () => {
  const link = await linkedNamespaces('eth7');
  const { nextLine } = link.run(printChanges(hostEvery(50)));
  expect(await nextLine()).toBe('reachable ethernet');

  link.onServer('address delete 192.0.2.2/24 dev far');
  expect(await nextLine()).toBe('not-reachable undefined');

  link.onServer('address add 192.0.2.2/24 dev far');
  expect(await nextLine()).toBe('reachable ethernet');
});

test.each([
  ['the network', SHARED],
  ['a host', hostEvery(50)],
])('a program that waits for %s lives until the link is up, and then exits', async (_, monitor) => {
  const link = await linkedNamespaces('eth7');
  link.onClient('link set eth7 down');
  const { nextLine } = link.run(`${monitor}.on('change', console.log).waitUntilReachable();`);
  expect(await nextLine()).toBe('not-reachable');

  link.onClient('link set eth7 up');

  expect(await nextLine()).toBe('reachable');
  expect(await nextLine()).toBeUndefined();
});
