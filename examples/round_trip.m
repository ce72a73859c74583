% Score a MATLAB or Octave algorithm against the optimum:
%
%   irsbench export --suite quick --out suite.mat
%   octave round_trip.m                  (or run this file in MATLAB)
%   irsbench score phases.mat --suite quick --out results/mine

suite = load('suite.mat');
[phases, seconds] = deal(cell(size(suite.G)));
T = 20;                                  % iterations
for k = 1:numel(suite.G)                 % each point of the suite has its own M and Nt
    [M, Nt, n] = size(suite.G{k});
    phases{k} = zeros(M, T, n);          % every iterate; with M x n, only the final answer
    seconds{k} = zeros(T, n);            % optional: the time until each iterate
    for s = 1:n
        G = suite.G{k}(:, :, s);         % M x Nt
        h_r = suite.h_r{k}(:, s);        % M x 1
        h = suite.h{k}(:, s);            % Nt x 1

        % Your algorithm: maximise norm(h_r' * diag(exp(1j * theta)) * G + h')^2.
        theta = zeros(M, 1);
        started = tic;
        for t = 1:T
            beam = (h_r' * diag(exp(1j * theta)) * G + h')';
            theta = angle(h' * beam) - angle(conj(h_r) .* (G * beam));
            phases{k}(:, t, s) = theta;
            seconds{k}(t, s) = toc(started);
        end
    end
end
instance_ids = suite.instance_ids;       % with these, score notices answers for other channels
save('-v7', 'phases.mat', 'phases', 'seconds', 'instance_ids');
