import { HTTPSessionManager } from 'http-session-manager';

const { data } = await new HTTPSessionManager(process.argv[2]).get('albums', { id: 42 });
console.log(JSON.stringify(data));
