import 'uplot/dist/uPlot.min.css';
import './styles/base.css';
import './styles/layout.css';
import './styles/components.css';
import './styles/conversation.css';
import './styles/waiting.css';
import { render } from 'preact';
import { App } from './app.tsx';

render(<App />, document.body);
