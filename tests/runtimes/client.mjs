// Does the steps in a JSON file, and prints the outcomes of each: a list of 'accepted' or the error's code.
import { readFileSync } from 'node:fs';
import process from 'node:process';
import tls from 'node:tls';
import { AxiosTransport, HTTPSessionManager, SecurityPolicy } from 'http-session-manager';
import { UndiciTransport } from 'http-session-manager/undici';

class RefusingPolicy extends SecurityPolicy {
  async evaluateServerTrust() {
    await new Promise((resolve) => setTimeout(resolve, 15));
    return false;
  }
}

const [transportName, file] = process.argv.slice(2);
const Transport = { axios: AxiosTransport, undici: UndiciTransport }[transportName];
const results = {};

for (const [name, step] of Object.entries(JSON.parse(readFileSync(file, 'utf8')))) {
  const { url, policy, proxy = false, refuses, calls = [{}] } = step;
  const securityPolicy = new (refuses ? RefusingPolicy : SecurityPolicy)(policy);
  const api = new HTTPSessionManager({ securityPolicy, proxy, transport: new Transport(), timeout: 20_000 });
  results[name] = [];
  for (const { defaultRoots } of calls) {
    if (defaultRoots) tls.setDefaultCACertificates(defaultRoots);
    try {
      await api.post(url, { a: 1 }, { headers: { authorization: 'Bearer secret' } });
      results[name].push('accepted');
    } catch (error) {
      results[name].push(error.code);
      console.error(`${name}: ${error.message}`);
    }
  }
  await api.close();
}
console.log(JSON.stringify(results));
