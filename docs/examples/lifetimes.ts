// Tasks that end with their owner, one that outlives it, and cancelling by path.
import { HTTPSessionManager } from 'http-session-manager';
import { serve } from './support/serve';

async function main() {
  await using server = await serve(({ method }, response) => method === 'POST' && response.end());
  await using api = new HTTPSessionManager(server.url);
  api.on('taskFinish', ({ request, state }) => console.log(request.url.pathname, state));

  {
    using scope = api.scope();
    api.get('results', null, { signal: scope.signal });
    using suggestions = api.get('suggestions');
    suggestions.suspend();
    console.log(suggestions.state, 'and then', suggestions.resume().state);
    api.post('analytics', { event: 'search' }).detach();
  }

  api.get('feed', { page: 1 });
  api.get('feed', { page: 2 });
  console.log('cancelled by path:', api.cancelTasks({ method: 'GET', path: 'feed' }));
}

void main();
