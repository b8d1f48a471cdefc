/** The process that `sdk-memory` measures. It takes its address and key from the environment. */

import { WaggleAgent } from 'waggle-bus';
import { readHistory } from './read-history.ts';

const agent = new WaggleAgent()
  .on('message', (context) => {
    readHistory(context);
    return context.replyFinal(context.messages.at(-1)?.text ?? '');
  })
  .on('error', (error) => {
    console.error(error);
    process.exit(1);
  });
await agent.start();
console.log('ready');
