import type { JSX } from 'preact';
import { Bar, Card, Facts, Loaded, State, Table } from '../components/display.tsx';
import { names, size } from '../format.ts';
import { useGet } from '../live.ts';

const SERVICES = ['ingest', 'dispatch', 'delivery', 'coordinator'] as const;

interface Health {
  brokerVersion: string;
  storageFormat: number;
  storeBytes: number;
  storeLimitBytes: number;
  storeFull: boolean;
  redisConfigured: boolean;
  redisConnected: boolean;
  redisProblem: string;
  unreadableRecords: number;
  partitions: ({ partition: number } & Record<(typeof SERVICES)[number], boolean>)[];
}

export function Cluster(): JSX.Element {
  const live = useGet<Health>('/cluster');
  return (
    <div class="page">
      <h1>Cluster</h1>
      <Loaded live={live}>
        {({
          brokerVersion,
          storageFormat,
          storeBytes,
          storeLimitBytes,
          storeFull,
          redisConfigured,
          redisConnected,
          redisProblem,
          unreadableRecords,
          partitions,
        }) => (
          <>
            <Facts
              of={{
                'nats-server': brokerVersion,
                Redis: !redisConfigured ? 'not used' : redisConnected ? 'connected' : redisProblem,
                'Storage format': storageFormat,
                'Unreadable records': unreadableRecords,
              }}
            />
            <Card title="Services">
              <Table label="Services" columns={['Service', 'State', 'Partitions served']}>
                {SERVICES.map((service) => {
                  const down = partitions
                    .filter((one) => !one[service])
                    .map(({ partition }) => String(partition));
                  return (
                    <tr key={service}>
                      <th scope="row">{service}</th>
                      <td>
                        <State of={down.length > 0 ? 'down' : 'ok'} />
                      </td>
                      <td>
                        {partitions.length - down.length} of {partitions.length}
                        {down.length > 0 && `, and not ${names(down, 8)}`}
                      </td>
                    </tr>
                  );
                })}
              </Table>
            </Card>
            <Card
              title="Store"
              aside={
                <span class="dim">
                  {size(storeBytes)}
                  {storeLimitBytes > 0 && ` of ${size(storeLimitBytes)}`}
                </span>
              }
            >
              <div class="inset">
                <Bar
                  share={storeLimitBytes && storeBytes / storeLimitBytes}
                  tone={storeFull ? 'bad' : 'counted'}
                />
              </div>
              {storeFull && (
                <footer class="alarming">
                  It is full, so sends are refused. Raise maxStore, free some disk, or shorten
                  retention.
                </footer>
              )}
            </Card>
          </>
        )}
      </Loaded>
    </div>
  );
}
