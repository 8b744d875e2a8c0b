// Many calls, two at a time, with the urgent one first and one result for each.
import { HTTPSessionManager, path } from 'http-session-manager';
import { sendJSON, serve } from './support/serve';

async function main() {
  await using server = await serve(({ url }, response) => sendJSON(response, url === '/items/3' ? 404 : 200, url));
  await using api = new HTTPSessionManager({ baseURL: server.url, maxConcurrentTasks: 2 });

  const tasks = [1, 2, 3, 4, 5].map((id) => api.get<string>(path`items/${id}`, null, { priority: id === 5 ? 1 : 0 }));
  const results = await api.batch(tasks, { onProgress: (finished, total) => console.log(`${finished} of ${total}`) });

  for (const result of results) console.log(result.status === 'fulfilled' ? result.value.data : `${result.reason}`);
}

void main();
