/**
 * The agent whose turns `parked` leaves waiting. It takes its address and key from the environment,
 * and from its arguments how many turns to expect and how long each sleeps, if at all. It needs
 * `--expose-gc`.
 */

import { WaggleAgent } from 'waggle-bus';

const [expected, duration] = process.argv.slice(2);
let turns = 0;
let reports = 0;

const agent = new WaggleAgent()
  .on('message', async (context) => {
    await context.run('plan', () => ({ turn: ++turns }));
    if (turns === Number(expected)) console.log('all have begun');
    if (duration) await context.sleep('wait', duration);
  })
  .on('error', (error) => {
    console.error(error);
    process.exit(1);
  });
process.on('SIGUSR2', () => {
  globalThis.gc?.();
  console.log(`heap ${++reports}: ${process.memoryUsage().heapUsed} bytes`);
});
await agent.start();
console.log('ready');
