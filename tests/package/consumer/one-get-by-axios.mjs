import axios from 'axios';

axios.get(process.argv[2]).then(({ data }) => console.log(JSON.stringify(data)));
